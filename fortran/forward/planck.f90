!> Planck's law for a band: radiance is B(wavenumber, offset + slope T), in mW m-2 sr-1 (cm-1)-1.
module threei_planck
  use threei_kinds, only: finite, missing, wp
  implicit none (type, external)
  private
  public :: radiances, brightness_temperatures, radiance_slopes

  real(wp), parameter :: c1 = 1.191042972e-5_wp  ! [mW m-2 sr-1 cm4]
  real(wp), parameter :: c2 = 1.438776877_wp  ! [K cm]

contains

  !> NaN where the temperature is not positive and finite.
  subroutine radiances(nchan, n, wavenumber, offset, slope, tb, radiance)
    !f2py threadsafe
    integer, intent(in) :: nchan, n
    real(wp), intent(in) :: wavenumber(nchan), offset(nchan), slope(nchan)  ! [cm-1], [K], [1]
    real(wp), intent(in) :: tb(nchan, n)  ! [K]
    real(wp), intent(out) :: radiance(nchan, n)
    integer :: i

    !$omp parallel do if (n > 1000)
    do i = 1, n
      radiance(:, i) = c1*wavenumber**3/(exp(c2*wavenumber/(offset + slope*tb(:, i))) - 1)
      where (.not. (tb(:, i) > 0 .and. tb(:, i) <= huge(1.0_wp))) radiance(:, i) = missing
    end do
  end subroutine radiances

  !> NaN where the radiance is not positive and finite.
  subroutine brightness_temperatures(nchan, n, wavenumber, offset, slope, radiance, tb)
    !f2py threadsafe
    integer, intent(in) :: nchan, n
    real(wp), intent(in) :: wavenumber(nchan), offset(nchan), slope(nchan)  ! [cm-1], [K], [1]
    real(wp), intent(in) :: radiance(nchan, n)
    real(wp), intent(out) :: tb(nchan, n)  ! [K]
    integer :: i

    !$omp parallel do if (n > 1000)
    do i = 1, n
      tb(:, i) = (c2*wavenumber/log(1 + c1*wavenumber**3/radiance(:, i)) - offset)/slope
      where (.not. (radiance(:, i) > 0 .and. finite(tb(:, i)))) tb(:, i) = missing
    end do
  end subroutine brightness_temperatures

  !> The derivative of radiance by brightness temperature.
  subroutine radiance_slopes(nchan, n, wavenumber, offset, slope, tb, derivative)
    !f2py threadsafe
    integer, intent(in) :: nchan, n
    real(wp), intent(in) :: wavenumber(nchan), offset(nchan), slope(nchan)  ! [cm-1], [K], [1]
    real(wp), intent(in) :: tb(nchan, n)  ! [K]
    real(wp), intent(out) :: derivative(nchan, n)  ! [radiance K-1]
    real(wp) :: effective(nchan), occupation(nchan)
    integer :: i

    !$omp parallel do private(effective, occupation) if (n > 1000)
    do i = 1, n
      effective = offset + slope*tb(:, i)
      occupation = 1/(exp(c2*wavenumber/effective) - 1)
      derivative(:, i) = c1*c2*wavenumber**4*slope*occupation*(1 + occupation)/effective**2
      where (.not. (tb(:, i) > 0 .and. tb(:, i) <= huge(1.0_wp))) derivative(:, i) = missing
    end do
  end subroutine radiance_slopes
end module threei_planck
