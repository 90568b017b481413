!> One Gauss-Newton step of the maximum a posteriori estimate for a box: Eq. 3 of Chedin et al. (1989), with the
!> surface and the clouds as further unknowns.
module threei_box_solver
  use threei_box_errors, only: box_data, box_system, ld, most_rows
  use threei_box_model, only: nsetting
  use threei_elimination, only: eliminate, solve_transposed
  use threei_kinds, only: wp
  use threei_neighbours, only: nmode
  implicit none (type, external)
  private
  public :: invert_covariance, gather_evidence, solve_modes, solve_settings

  integer, parameter, public :: bordered = nmode + 8  ! a matrix over the modes with one more row, in whole blocks

contains

  pure subroutine invert_covariance(covariance, precision, ok)
    real(wp), intent(in) :: covariance(nmode, nmode)
    real(wp), intent(out) :: precision(nmode, nmode)  ! the lower triangle
    logical, intent(out) :: ok
    real(wp) :: a(2*nmode, 2*nmode)
    integer :: k

    a = 0
    a(:nmode, :nmode) = covariance
    do k = 1, nmode
      a(nmode + k, k) = 1
    end do
    call eliminate(2*nmode, 2*nmode, nmode, a, ok, band=nmode)
    precision = -a(nmode + 1:, nmode + 1:)
  end subroutine invert_covariance

  !> What the observations say of the atmosphere z, whatever the other unknowns are: their log likelihood is
  !> -z' H z / 2 + g' z. `evidence` gets the lower triangle of H, with g as one more row.
  pure subroutine gather_evidence(box, modes, setting, prior_setting, departure, system, evidence, ok)
    type(box_data), intent(in) :: box
    real(wp), intent(in) :: modes(nmode), setting(nsetting), prior_setting(nsetting), departure(most_rows)
    type(box_system), intent(inout) :: system
    real(wp), intent(out) :: evidence(nmode + 1, nmode)
    logical, intent(out) :: ok
    real(wp) :: pull(nsetting)
    integer :: m, row

    m = system%nrow
    pull = (setting - prior_setting)/box%spread
    do row = 1, m  ! the departures from the linear model at z = 0 and the prior's settings
      system%matrix(m + nmode + 1, row) = departure(row) + dot_product(system%shared(row, :nsetting), pull) &
                                          + dot_product(system%matrix(m + 1:m + nmode, row), modes)
    end do
    call eliminate(ld, m + nmode + 1, m, system%matrix, ok)
    evidence = -system%matrix(m + 1:m + nmode + 1, m + 1:m + nmode)
  end subroutine gather_evidence

  !> `total` is the sum of all evidence, the prior's too. `factor` gets the Cholesky factor of the precision.
  pure subroutine solve_modes(total, modes, factor, ok)
    real(wp), intent(in) :: total(nmode + 1, nmode)
    real(wp), intent(out) :: modes(nmode), factor(bordered, bordered)
    logical, intent(out) :: ok

    factor = 0
    factor(:nmode + 1, :nmode) = total
    call eliminate(bordered, nmode + 1, nmode, factor, ok)
    modes = factor(nmode + 1, :nmode)
    if (ok) call solve_transposed(bordered, nmode, factor, modes)
  end subroutine solve_modes

  !> The settings that go with `modes`, once `gather_evidence` has factored the system.
  pure subroutine solve_settings(box, system, modes, prior_setting, setting, weighted)
    type(box_data), intent(in) :: box
    type(box_system), intent(in) :: system
    real(wp), intent(in) :: modes(nmode), prior_setting(nsetting)
    real(wp), intent(out) :: setting(nsetting)
    real(wp), intent(out) :: weighted(most_rows)  ! S^-1 times what the atmosphere leaves of the departures
    integer :: m, row

    m = system%nrow
    weighted = 0
    do row = 1, m
      weighted(row) = system%matrix(m + nmode + 1, row) - dot_product(system%matrix(m + 1:m + nmode, row), modes)
    end do
    call solve_transposed(ld, m, system%matrix, weighted)
    setting = prior_setting + box%spread*matmul(weighted(:m), system%shared(:m, :nsetting))
  end subroutine solve_settings
end module threei_box_solver
