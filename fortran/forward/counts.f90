!> Level 1b counts to radiance and brightness temperature, by NOAA's conventions.
module threei_counts
  use threei_kinds, only: finite, missing, wp
  implicit none (type, external)
  private
  public :: counts_to_radiance, radiance_to_temperature

contains

  !> Linearise each count with a cubic, then calibrate it with a quadratic. A NaN count gives NaN.
  subroutine counts_to_radiance(nchan, nspot, nline, counts, normalisation, calibration, radiance)
    !f2py threadsafe
    integer, intent(in) :: nchan, nspot, nline
    real(wp), intent(in) :: counts(nchan, nspot, nline)
    real(wp), intent(in) :: normalisation(4, nchan, nline)  ! constant term first
    real(wp), intent(in) :: calibration(3, nchan, nline)  ! constant term first
    real(wp), intent(out) :: radiance(nchan, nspot, nline)  ! [mW m-2 sr-1 (cm-1)-1]
    real(wp) :: x
    integer :: jline, jspot, jchan

    !$omp parallel do private(jspot, jchan, x)
    do jline = 1, nline
      do jspot = 1, nspot
        do jchan = 1, nchan
          x = counts(jchan, jspot, jline)
          x = normalisation(1, jchan, jline) + x * (normalisation(2, jchan, jline) &
            + x * (normalisation(3, jchan, jline) + x * normalisation(4, jchan, jline)))
          radiance(jchan, jspot, jline) = calibration(1, jchan, jline) &
            + x * (calibration(2, jchan, jline) + x * calibration(3, jchan, jline))
        end do
      end do
    end do
  end subroutine counts_to_radiance

  !> The inverse Planck function with a band correction; NaN unless the radiance is positive and the result finite.
  subroutine radiance_to_temperature(nchan, nview, radiance, wavenumber, offset, slope, temperature)
    !f2py threadsafe
    integer, intent(in) :: nchan, nview
    real(wp), intent(in) :: radiance(nchan, nview)  ! [mW m-2 sr-1 (cm-1)-1]
    real(wp), intent(in) :: wavenumber(nchan)  ! [cm-1]
    real(wp), intent(in) :: offset(nchan), slope(nchan)  ! [K], [1]
    real(wp), intent(out) :: temperature(nchan, nview)  ! [K]
    ! The radiation constants with which NOAA derived the calibration; today's would give 0.01 K less.
    real(wp), parameter :: c1 = 1.1910659e-5_wp, c2 = 1.438833_wp
    real(wp) :: t
    integer :: jview, jchan

    !$omp parallel do private(jchan, t)
    do jview = 1, nview
      do jchan = 1, nchan
        t = missing
        if (radiance(jchan, jview) > 0) then
          t = c2 * wavenumber(jchan) / log(1 + c1 * wavenumber(jchan)**3 / radiance(jchan, jview))
          t = (t - offset(jchan)) / slope(jchan)
        end if
        temperature(jchan, jview) = merge(t, missing, finite(t))
      end do
    end do
  end subroutine radiance_to_temperature
end module threei_counts
