!> The optics of a deck of cloud, from the fit that tools/build/cloud_optics.py makes. With u its depth,
!>   opacity = 1 - exp(-beta u),   reflectance = r (1 - exp(-gamma u)),   and opacity = 1 - exp(-u) at 11 um.
module threei_clouds
  use threei_exponential, only: exponential
  use threei_instrument, only: width
  use threei_kinds, only: sp
  implicit none (type, external)
  private
  public :: deck_optics, sunlit_slant

contains

  !> `cover` is the opacity over that at 11 um. `mirror` is the share of the opacity that reflects; the rest emits.
  pure subroutine deck_optics(fit, log_depth, size, log_secant, cover, mirror)
    real(sp), intent(in) :: fit(width, 4, 3)  ! the terms of ln beta, ln gamma and ln r
    real(sp), intent(in) :: log_depth, size, log_secant
    real(sp), intent(out) :: cover(width), mirror(width)
    real(sp) :: value(width, 3)
    integer :: k

    do k = 1, 3
      value(:, k) = fit(:, 1, k) + size*(fit(:, 2, k) + size*fit(:, 3, k)) + log_secant*fit(:, 4, k)
    end do
    value(:, :2) = exponential(-exponential(value(:, :2) + log_depth))
    cover = (1 - value(:, 1))/(1 - exp(-exp(log_depth)))
    mirror = exponential(value(:, 3))*(1 - value(:, 2))/(1 - value(:, 1))
  end subroutine deck_optics

  !> The reflectance for the sun over that for diffuse light: r(view) r(sun) / r(diffuse) is reciprocal.
  pure function sunlit_slant(fit, sun) result(ratio)
    real(sp), intent(in) :: fit(width, 4, 3), sun  ! the cosine of the solar zenith angle
    real(sp) :: ratio(width)
    real(sp), parameter :: diffusivity = 1.66_sp, lowest_sun = 0.25_sp

    ratio = exponential(-fit(:, 4, 3)*log(diffusivity*max(sun, lowest_sun)))
  end function sunlit_slant
end module threei_clouds
