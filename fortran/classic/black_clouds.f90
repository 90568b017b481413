!> The radiances against which the cloud-top scan tries each level (Chedin 1988, 2.6).
module threei_black_clouds
  use threei_instrument, only: fits, instrument, planck, unpack_banks, width
  use threei_kinds, only: sp, wp, missing
  use threei_radiance, only: find_boundary, path_boundary, slant_path, trace
  implicit none (type, external)
  private
  public :: black_clouds

  real(sp), parameter :: lowest_tropopause = 400  ! [hPa]

contains

  !> Levels above the tropopause, taken as the coldest one aloft, are "obviously impossible", and left missing.
  subroutine black_clouds(ntable, nchan, nlevel, n, table, profile, conditions, emissivity, pressure, air, &
                          clear, overcast, ok)
    !f2py threadsafe
    integer, intent(in) :: ntable, nchan, nlevel, n
    real(sp), intent(in) :: table(ntable)
    real(sp), intent(in) :: profile(45, 3, n)  ! temperature [K], water vapour [kg kg-1], ozone [ppmv]
    real(sp), intent(in) :: conditions(4, n)  ! zenith angle [degree], CO2 [ppmv], surface pressure [hPa], skin [K]
    real(sp), intent(in) :: emissivity(nchan, n)
    real(sp), intent(in) :: pressure(nlevel, n), air(nlevel, n)  ! of the levels, from the bottom up [hPa], [K]
    real(wp), intent(out) :: clear(nchan, n), overcast(nchan, nlevel, n)
    logical, intent(out) :: ok  ! whether the table holds `nchan` channels
    type(instrument), allocatable :: sensor(:)
    type(slant_path), allocatable :: path
    type(path_boundary) :: boundary
    real(sp) :: skin(width), skin_slope(width)
    integer :: b, c, m, i, k, top

    ok = fits(ntable, nchan)
    if (.not. ok) return
    call unpack_banks(table, sensor)
    !$omp parallel default(none) private(path, boundary, skin, skin_slope, b, c, m, k, top) &
    !$omp shared(nchan, n, sensor, profile, conditions, emissivity, pressure, air, clear, overcast)
    allocate (path)
    do b = 1, size(sensor)
      c = (b - 1)*width
      m = min(width, nchan - c)
      !$omp do schedule(dynamic, 16)
      do i = 1, n
        call trace(sensor(b), profile(:, 1, i), profile(:, 2, i), profile(:, 3, i), conditions(1, i), &
                   conditions(2, i), .false., path)
        call find_boundary(sensor(b), path, conditions(3, i), boundary)
        call planck(sensor(b), conditions(4, i), skin, skin_slope)
        clear(c + 1:c + m, i) = boundary%up(:m) + boundary%transmittance(:m) &
                                *(boundary%down(:m) + emissivity(c + 1:c + m, i)*(skin(:m) - boundary%down(:m)))
        top = minloc(air(:, i), dim=1, mask=pressure(:, i) < lowest_tropopause)
        do k = 1, top
          call find_boundary(sensor(b), path, pressure(k, i), boundary)
          overcast(c + 1:c + m, k, i) = boundary%up(:m) + boundary%transmittance(:m)*boundary%source(:m)
        end do
        overcast(c + 1:c + m, top + 1:, i) = missing
      end do
      !$omp end do
    end do
    deallocate (path)
    !$omp end parallel
  end subroutine black_clouds
end module threei_black_clouds
