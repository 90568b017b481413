!> The fast model over many atmospheres. `profile` holds temperature [K], water vapour [kg kg-1] and ozone [ppmv];
!> `view` holds the zenith angle [degree] and CO2 [ppmv]. The wrapper blanks cases outside the model's range.
!> `ok` is false, and nothing is computed, if the table does not hold `nchan` channels.
module threei_forward
  use threei_instrument, only: fits, instrument, nlayer, nlevel, planck, unpack_banks, width
  use threei_kinds, only: sp, wp
  use threei_planck, only: brightness, emit
  use threei_radiance, only: find_boundary, boundary_jacobians, path_boundary, slant_path, trace
  implicit none (type, external)
  private
  public :: boundary_terms, clear_jacobians

contains

  !> The terms of R = up + transmittance (e B + (1 - e) down) for boundaries at several pressures, and their B.
  subroutine boundary_terms(ntable, nboundary, n, nchan, table, profile, view, pressure, transmittance, up, down, &
                            source, ok)
    !f2py threadsafe
    integer, intent(in) :: ntable, nboundary, n, nchan
    real(sp), intent(in) :: table(ntable), profile(45, 3, n), view(2, n)
    real(sp), intent(in) :: pressure(nboundary, n)  ! [hPa]
    real(wp), intent(out) :: transmittance(nchan, nboundary, n), up(nchan, nboundary, n), down(nchan, nboundary, n)
    real(wp), intent(out) :: source(nchan, nboundary, n)
    logical, intent(out) :: ok
    type(instrument), allocatable :: sensor(:)
    type(slant_path), allocatable :: path
    type(path_boundary) :: boundary
    integer :: b, c, m, i, k

    ok = fits(ntable, nchan)
    if (.not. ok) return
    call unpack_banks(table, sensor)
    !$omp parallel default(none) private(path, boundary, b, c, m, k) &
    !$omp shared(n, nchan, nboundary, sensor, profile, view, pressure, transmittance, up, down, source)
    allocate (path)
    do b = 1, size(sensor)
      c = (b - 1)*width
      m = min(width, nchan - c)
      !$omp do
      do i = 1, n
        call trace(sensor(b), profile(:, 1, i), profile(:, 2, i), profile(:, 3, i), view(1, i), view(2, i), .false., &
                   path)
        do k = 1, nboundary
          call find_boundary(sensor(b), path, pressure(k, i), boundary)
          transmittance(c + 1:c + m, k, i) = boundary%transmittance(:m)
          up(c + 1:c + m, k, i) = boundary%up(:m)
          down(c + 1:c + m, k, i) = boundary%down(:m)
          source(c + 1:c + m, k, i) = boundary%source(:m)
        end do
      end do
      !$omp end do
    end do
    deallocate (path)
    !$omp end parallel
  end subroutine boundary_terms

  !> Clear brightness temperatures [K] and their derivatives. `surface` holds pressure [hPa] and skin temperature [K].
  subroutine clear_jacobians(ntable, nchan, n, table, profile, view, surface, emissivity, &
                             tb, by_profile, by_skin, by_emissivity, ok)
    !f2py threadsafe
    integer, intent(in) :: ntable, nchan, n
    real(sp), intent(in) :: table(ntable), profile(45, 3, n), view(2, n), surface(2, n), emissivity(nchan, n)
    real(wp), intent(out) :: tb(nchan, n), by_skin(nchan, n), by_emissivity(nchan, n)
    real(sp), intent(out) :: by_profile(nchan, 45, n, 3)  ! by T, ln q and ln O3
    logical, intent(out) :: ok
    real(sp), parameter :: zero(width) = 0
    type(instrument), allocatable :: sensor(:)
    type(slant_path), allocatable :: path
    type(path_boundary) :: boundary
    real(sp) :: e(width), skin(width), skin_slope(width), radiance(width), bright(width), slope(width)
    real(sp) :: jacobian(width, nlevel, 3), by_secant(width), by_depth(width, nlayer)
    integer :: b, c, m, i, k, l

    ok = fits(ntable, nchan)
    if (.not. ok) return
    call unpack_banks(table, sensor)
    !$omp parallel default(none) shared(n, nchan, sensor, profile, view, surface, emissivity) &
    !$omp shared(tb, by_profile, by_skin, by_emissivity) &
    !$omp private(path, boundary, e, skin, skin_slope, radiance, bright, slope, jacobian, by_secant, by_depth) &
    !$omp private(b, c, m, k, l)
    allocate (path)
    e = 1
    do b = 1, size(sensor)
      c = (b - 1)*width
      m = min(width, nchan - c)
      !$omp do
      do i = 1, n
        e(:m) = emissivity(c + 1:c + m, i)
        call trace(sensor(b), profile(:, 1, i), profile(:, 2, i), profile(:, 3, i), view(1, i), view(2, i), .true., &
                   path)
        call find_boundary(sensor(b), path, surface(1, i), boundary)
        call planck(sensor(b), surface(2, i), skin, skin_slope)
        call brightness(width, 1, sensor(b)%band, &
                        boundary%up + boundary%transmittance*(e*skin + (1 - e)*boundary%down), bright)
        call emit(width, 1, sensor(b)%band, bright, radiance, slope)
        call boundary_jacobians(sensor(b), path, boundary, e*skin, zero, 1 - e, jacobian(:, :, 1), jacobian(:, :, 2), &
                             jacobian(:, :, 3), by_secant, by_depth)
        slope = 1/slope
        tb(c + 1:c + m, i) = bright(:m)
        by_skin(c + 1:c + m, i) = boundary%transmittance(:m)*e(:m)*skin_slope(:m)*slope(:m)
        by_emissivity(c + 1:c + m, i) = boundary%transmittance(:m)*(skin(:m) - boundary%down(:m))*slope(:m)
        do k = 1, 3
          do l = 1, nlevel
            jacobian(:, l, k) = jacobian(:, l, k)*slope
            by_profile(c + 1:c + m, l, i, k) = jacobian(:m, l, k)
          end do
        end do
      end do
      !$omp end do
    end do
    deallocate (path)
    !$omp end parallel
  end subroutine clear_jacobians
end module threei_forward
