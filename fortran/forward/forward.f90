!> The fast model over many atmospheres. `profile` holds temperature [K], water vapour [kg kg-1] and ozone [ppmv];
!> `view` holds the zenith angle [degree] and CO2 [ppmv]. The wrapper blanks cases outside the model's range.
module threei_forward
  use threei_instrument, only: instrument, invert_planck, planck, unpack_instrument, width
  use threei_kinds, only: sp, wp
  use threei_radiance, only: find_floor, floor_jacobians, path_floor, slant_path, trace
  implicit none (type, external)
  private
  public :: floor_terms, clear_jacobians

contains

  !> The terms of R = up + transmittance (e B + (1 - e) down) for floors at several pressures, and B of the air there.
  subroutine floor_terms(ntable, nfloor, n, nchan, table, profile, view, pressure, transmittance, up, down, source)
    !f2py threadsafe
    integer, intent(in) :: ntable, nfloor, n, nchan
    real(sp), intent(in) :: table(ntable), profile(45, 3, n), view(2, n)
    real(sp), intent(in) :: pressure(nfloor, n)  ! [hPa]
    real(wp), intent(out) :: transmittance(nchan, nfloor, n), up(nchan, nfloor, n), down(nchan, nfloor, n)
    real(wp), intent(out) :: source(nchan, nfloor, n)
    type(instrument), allocatable :: sensor
    type(slant_path), allocatable :: path
    type(path_floor) :: floor
    integer :: i, k

    call unpack_instrument(ntable, table, nchan, sensor)
    !$omp parallel private(path, floor, k)
    allocate (path)
    !$omp do
    do i = 1, n
      call trace(sensor, profile(:, 1, i), profile(:, 2, i), profile(:, 3, i), view(1, i), view(2, i), .false., path)
      do k = 1, nfloor
        call find_floor(sensor, path, pressure(k, i), floor)
        transmittance(:, k, i) = floor%transmittance(:nchan)
        up(:, k, i) = floor%up(:nchan)
        down(:, k, i) = floor%down(:nchan)
        source(:, k, i) = floor%source(:nchan)
      end do
    end do
    !$omp end do
    deallocate (path)
    !$omp end parallel
  end subroutine floor_terms

  !> Clear brightness temperatures [K] and their derivatives. `surface` holds pressure [hPa] and skin temperature [K].
  subroutine clear_jacobians(ntable, nchan, n, table, profile, view, surface, emissivity, &
                             tb, by_profile, by_skin, by_emissivity)
    !f2py threadsafe
    integer, intent(in) :: ntable, nchan, n
    real(sp), intent(in) :: table(ntable), profile(45, 3, n), view(2, n), surface(2, n), emissivity(nchan, n)
    real(wp), intent(out) :: tb(nchan, n), by_skin(nchan, n), by_emissivity(nchan, n)
    real(sp), intent(out) :: by_profile(nchan, 45, 3, n)  ! by T, ln q and ln O3
    type(instrument), allocatable :: sensor
    type(slant_path), allocatable :: path
    type(path_floor) :: floor
    real(sp) :: e(width), skin(width), skin_slope(width), radiance(width), bright(width), slope(width), zero(width)
    real(sp) :: jacobian(width, 45, 3), by_secant(width)
    integer :: i, k, l, m

    call unpack_instrument(ntable, table, nchan, sensor)
    m = 8*sensor%nvector
    zero = 0
    !$omp parallel private(path, floor, e, skin, skin_slope, radiance, bright, slope, jacobian, by_secant, k, l)
    allocate (path)
    e = 1
    skin = 0
    !$omp do
    do i = 1, n
      e(:nchan) = emissivity(:, i)
      call trace(sensor, profile(:, 1, i), profile(:, 2, i), profile(:, 3, i), view(1, i), view(2, i), .true., path)
      call find_floor(sensor, path, surface(1, i), floor)
      call planck(sensor, surface(2, i), skin, skin_slope)
      radiance(:m) = floor%up(:m) + floor%transmittance(:m)*(e(:m)*skin(:m) + (1 - e(:m))*floor%down(:m))
      call invert_planck(sensor, radiance, bright, slope)
      call floor_jacobians(sensor, path, floor, e*skin, zero, 1 - e, jacobian(:, :, 1), jacobian(:, :, 2), &
                           jacobian(:, :, 3), by_secant)
      slope(:m) = 1/slope(:m)
      tb(:, i) = bright(:nchan)
      by_skin(:, i) = floor%transmittance(:nchan)*e(:nchan)*skin_slope(:nchan)*slope(:nchan)
      by_emissivity(:, i) = floor%transmittance(:nchan)*(skin(:nchan) - floor%down(:nchan))*slope(:nchan)
      do k = 1, 3
        do l = 1, 45
          by_profile(:, l, k, i) = jacobian(:nchan, l, k)*slope(:nchan)
        end do
      end do
    end do
    !$omp end do
    deallocate (path)
    !$omp end parallel
  end subroutine clear_jacobians
end module threei_forward
