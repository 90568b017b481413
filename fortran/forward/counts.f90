!> Level 1b counts to radiance, by NOAA's conventions.
module threei_counts
  use threei_kinds, only: wp
  implicit none (type, external)
  private
  public :: counts_to_radiance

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

    !$omp parallel do default(none) private(jspot, jchan, x) &
    !$omp shared(nchan, nspot, nline, counts, normalisation, calibration, radiance)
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
end module threei_counts
