!> The radiances of one box in one bank of channels. From the ground upward, each deck of cloud hides a part of what
!> lies below it:   R <- R + amount cover (R_deck - R).   The groups of spots differ only in their amounts.
module threei_scene
  use threei_boundaries, only: air_jacobian, boundary_view, column, look_at
  use threei_clouds, only: deck_optics, sunlit_slant
  use threei_instrument, only: instrument, width
  use threei_kinds, only: sp
  use threei_places, only: places
  implicit none (type, external)
  private
  public :: spectra, add_ground, add_falling_ice, add_deck

  !> What is known of each channel of a bank.
  type :: spectra
    real(sp) :: infrared(width)  ! 1 or 0
    real(sp) :: irradiance(width)  ! of the sun
    real(sp) :: scattering(width)  ! the share of the radiance that falling ice turns back, for an `ice_scattering` of 1
    real(sp) :: penetration(width)  ! how much of `subsurface_excess` it sees
    real(sp) :: near_4_3_microns(width)  ! how much of `cloud_reflectance` it sees
    real(sp) :: optics(width, 4, 3, 2)  ! as in threei_clouds, for water and ice
    real(sp), allocatable :: emissivity(:, :)  ! (width, term): the change for each unit of `emissivity`
  end type spectra

  real(sp), parameter :: falling_ice_level = 500  ! [hPa], where the ground allows
  real(sp), parameter :: least_scattering = 0.004_sp  ! below this, its effect on the other derivatives is left out
  real(sp), parameter :: nudge = 0.004_sp  ! the step of the derivatives that are taken by differences
  real(sp), parameter :: rise = 0.02_sp  ! that of ln p for a cloud: wide, lest its slope jump at each level
  real(sp), parameter :: zero(width) = 0

contains

  !> `jacobian` has no columns if no derivatives are wanted.
  pure subroutine add_ground(sensor, known, air, at, shapes, x, emissivity, matte, radiance, jacobian)
    type(instrument), intent(in) :: sensor
    type(spectra), intent(in) :: known
    type(column), intent(in) :: air
    type(places), intent(in) :: at
    real(sp), intent(in), contiguous :: shapes(:, :), x(:)
    real(sp), intent(in) :: emissivity(width), matte  ! before `x` changes it; the share that scatters sunlight evenly
    real(sp), intent(out) :: radiance(width)
    real(sp), intent(out), contiguous :: jacobian(:, :)
    type(boundary_view) :: ground, other
    real(sp) :: e(width), excess(width)
    integer :: k

    e = emissivity
    do k = 1, size(known%emissivity, 2)
      e = e + known%emissivity(:, k)*x(at%emissivity + k - 1)
    end do
    excess = x(at%skin_excess) + known%penetration*x(at%subsurface_excess)
    call look_at(sensor, air, x(at%surface_pressure), excess, e, matte*(1 - e) + x(at%glint), ground)
    radiance = ground%radiance
    if (size(jacobian) > 0) then
      call air_jacobian(sensor, air, ground, at, shapes, size(x), jacobian)
      jacobian(:, at%skin_excess) = ground%by_excess
      jacobian(:, at%subsurface_excess) = ground%by_excess*known%penetration
      jacobian(:, at%glint) = ground%by_reflectance
      do k = 1, size(known%emissivity, 2)
        jacobian(:, at%emissivity + k - 1) = known%emissivity(:, k)*(ground%by_emissivity - matte*ground%by_reflectance)
      end do
      call look_at(sensor, air, x(at%surface_pressure)*(1 - nudge), excess, e, ground%reflectance, other)
      jacobian(:, at%surface_pressure) = (radiance - other%radiance)/(nudge*x(at%surface_pressure))
    end if
  end subroutine add_ground

  pure subroutine add_falling_ice(sensor, known, air, at, shapes, x, radiance, jacobian)
    type(instrument), intent(in) :: sensor
    type(spectra), intent(in) :: known
    type(column), intent(in) :: air
    type(places), intent(in) :: at
    real(sp), intent(in), contiguous :: shapes(:, :), x(:)
    real(sp), intent(inout) :: radiance(width)
    real(sp), intent(inout), contiguous :: jacobian(:, :)
    type(boundary_view) :: other
    real(sp) :: turned(width), of_ice(width, size(jacobian, 2))

    if (.not. any(known%scattering > 0)) return
    call look_at(sensor, air, min(falling_ice_level, 0.85_sp*x(at%surface_pressure)), zero, zero, zero, other)
    turned = known%scattering*x(at%ice_scattering)
    if (size(jacobian) > 0) then
      if (any(turned > least_scattering)) then
        call air_jacobian(sensor, air, other, at, shapes, size(x), of_ice)
        call blend(size(x), turned, of_ice, jacobian)
      end if
      jacobian(:, at%ice_scattering) = known%scattering*(other%radiance - radiance)
    end if
    radiance = radiance + turned*(other%radiance - radiance)
  end subroutine add_falling_ice

  !> Lay deck number `deck`, counted from 0, over what is there.
  pure subroutine add_deck(sensor, known, air, at, shapes, x, deck, ice, sun, radiance, jacobian)
    type(instrument), intent(in) :: sensor
    type(spectra), intent(in) :: known
    type(column), intent(in) :: air
    type(places), intent(in) :: at
    real(sp), intent(in), contiguous :: shapes(:, :), x(:)
    integer, intent(in) :: deck
    real(sp), intent(in) :: ice, sun  ! the share that is frozen; the cosine of the solar zenith angle
    real(sp), intent(inout), contiguous :: radiance(:, :), jacobian(:, :, :)  ! (width, group), (width, unknown, group)
    type(boundary_view) :: top, higher
    real(sp) :: fit(width, 4, 3), cover(width), mirror(width), lit(width), contrast(width), by_mirror(width)
    real(sp) :: extra(width), cover_by(width, 2), mirror_by(width, 2), own(width, size(jacobian, 2))
    integer :: optical(2), first, g, k

    first = at%cloud_amount + deck*size(radiance, 2) - 1
    if (size(jacobian) == 0 .and. all(abs(x(first + 1:first + size(radiance, 2))) <= 0)) return
    optical = [at%cloud_depth, at%cloud_size] + deck
    associate (depth => x(optical(1)), particle => x(optical(2)), pressure => exp(x(at%cloud_top + deck)), &
               deficit => x(at%cloud_deficit + deck), log_secant => log(x(at%secant)))
      fit = known%optics(:, :, :, 1) + ice*(known%optics(:, :, :, 2) - known%optics(:, :, :, 1))
      call deck_optics(fit, depth, particle, log_secant, cover, mirror)
      extra = known%near_4_3_microns*x(at%cloud_reflectance)
      lit = sunlit_slant(fit, sun)*exp(x(at%cloud_sunlight + deck))
      call look_at(sensor, air, pressure, zero - deficit, 1 - (mirror + extra), (mirror + extra)*lit, top)
      if (size(jacobian) > 0) then
        call air_jacobian(sensor, air, top, at, shapes, size(x), own)
        call look_at(sensor, air, pressure*exp(-rise), zero - deficit, top%emissivity, top%reflectance, higher)
        call deck_optics(fit, depth + 5*nudge, particle, log_secant, cover_by(:, 1), mirror_by(:, 1))
        call deck_optics(fit, depth, particle + 5*nudge, log_secant, cover_by(:, 2), mirror_by(:, 2))
        own(:, at%cloud_top + deck) = (top%radiance - higher%radiance)/rise
        own(:, at%cloud_deficit + deck) = -top%by_excess
        own(:, at%cloud_sunlight + deck) = top%reflectance*top%by_reflectance
        by_mirror = lit*top%by_reflectance - top%by_emissivity
        own(:, at%cloud_reflectance) = by_mirror*known%near_4_3_microns
        do k = 1, 2
          cover_by(:, k) = known%infrared*(cover_by(:, k) - cover)/(5*nudge)
          own(:, optical(k)) = by_mirror*(mirror_by(:, k) - mirror)/(5*nudge)
        end do
      end if
    end associate

    cover = known%infrared*cover
    do g = 1, size(radiance, 2)
      contrast = top%radiance - radiance(:, g)
      radiance(:, g) = radiance(:, g) + x(first + g)*cover*contrast
      if (size(jacobian) == 0) cycle
      call blend(size(x), x(first + g)*cover, own, jacobian(:, :, g))
      jacobian(:, first + g, g) = cover*contrast
      do k = 1, 2
        jacobian(:, optical(k), g) = jacobian(:, optical(k), g) + x(first + g)*cover_by(:, k)*contrast
      end do
    end do
  end subroutine add_deck

  pure subroutine blend(n, share, above, below)
    integer, intent(in) :: n
    real(sp), intent(in) :: share(width), above(width, n)
    real(sp), intent(inout) :: below(width, n)
    integer :: k, c

    do k = 1, n
      !$omp simd
      do c = 1, width
        below(c, k) = below(c, k) + share(c)*(above(c, k) - below(c, k))
      end do
    end do
  end subroutine blend
end module threei_scene
