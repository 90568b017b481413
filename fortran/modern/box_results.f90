!> What is reported of a solved box beside its state: residuals, misfit and errors.
module threei_box_results
  use threei_box_errors, only: box_data, box_system, first_microwave, most_rows
  use threei_box_model, only: last_mode, ngroup, nhirs
  use threei_box_solver, only: bordered
  use threei_instrument, only: nlevel
  use threei_kinds, only: missing_single, sp, wp
  use threei_neighbours, only: nmode
  implicit none (type, external)
  private
  public :: find_residuals, whitened_norm, add_errors

contains

  !> The part of the departures that falls to each channel's own noise and bias [K].
  pure subroutine find_residuals(box, weighted, residual)
    type(box_data), intent(in) :: box
    real(wp), intent(in) :: weighted(most_rows)
    real(sp), intent(out) :: residual(box%nchan, ngroup)
    real(sp) :: rows(box%nchan, ngroup), per_kelvin(box%nchan, ngroup), bias(box%nchan)
    integer :: g

    rows = 0
    rows(:nhirs, :) = reshape(real(weighted(:nhirs*ngroup), sp), [nhirs, ngroup])
    rows(nhirs + 1:, 1) = real(weighted(first_microwave:first_microwave + box%nchan - nhirs - 1), sp)
    per_kelvin = box%slope(:box%nchan, :)*box%inverse_noise(:box%nchan, :)
    bias = box%bias(:box%nchan)**2*sum(rows*per_kelvin, 2)
    do g = 1, ngroup
      residual(:, g) = merge(bias + rows(:, g)/per_kelvin(:, g), missing_single, box%present(:box%nchan, g))
    end do
  end subroutine find_residuals

  !> x' S^-1 x, for the factored system.
  pure real(wp) function whitened_norm(system, x) result(norm)
    type(box_system), intent(in) :: system
    real(wp), intent(in) :: x(most_rows)
    real(wp) :: y(most_rows)
    integer :: j, m

    m = system%nrow
    y = x
    do j = 1, m
      y(j) = y(j)/system%matrix(j, j)
      y(j + 1:m) = y(j + 1:m) - y(j)*system%matrix(j + 1:m, j)
    end do
    norm = sum(y(:m)**2)
  end function whitened_norm

  !> Add the errors of temperature [K2] that follow from the Cholesky factor of the modes' precision.
  !> `shapes` holds each temperature mode on the levels, then its 11 layer means.
  pure subroutine add_errors(shapes, factor, variance, layer_covariance)
    real(sp), intent(in) :: shapes(nlevel + 11, last_mode(1))
    real(wp), intent(in) :: factor(bordered, bordered)
    real(sp), intent(inout) :: variance(nlevel), layer_covariance(11, 11)
    real(sp) :: root(nlevel + 11, nmode), column(nlevel + 11)
    integer :: i, j, k

    do j = 1, nmode
      column = 0
      if (j <= last_mode(1)) column = shapes(:, j)
      do k = 1, j - 1
        !GCC$ unroll 7
        do i = 1, nlevel + 11
          column(i) = column(i) - root(i, k)*real(factor(j, k), sp)
        end do
      end do
      root(:, j) = column*real(1/factor(j, j), sp)
      variance = variance + root(:nlevel, j)**2
      do k = 1, 11
        layer_covariance(:, k) = layer_covariance(:, k) + root(nlevel + 1:, j)*root(nlevel + k, j)
      end do
    end do
  end subroutine add_errors
end module threei_box_results
