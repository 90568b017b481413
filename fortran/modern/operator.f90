!> The observation operator of the modern edition: from the state of each box to its radiances and their Jacobian.
module threei_operator
  use threei_exponential, only: exponential
  use threei_boundaries, only: column
  use threei_instrument, only: fits, instrument, nlayer, nlevel, unpack_banks, width
  use threei_kinds, only: sp
  use threei_places, only: nplace, place_names, places
  use threei_radiance, only: degree, descend, trace
  use threei_scene, only: add_falling_ice, add_ground, add_deck, spectra
  implicit none (type, external)
  private
  public :: observe, name_places

  ! The rows of `conditions`. After them comes the frozen share of each deck of cloud, from the top down.
  integer, parameter :: co2 = 1, sun = 2, paths = 3, matte = 4, liquid_pressure = 5, ncondition = 5
  integer, parameter :: nspectrum = 5  ! the columns of `channels` before the emissivity's terms
  real(sp), parameter :: liquid_thickness = 50  ! [hPa], the standard deviation of its spread
  real(sp), parameter :: pi = 3.14159265_sp

contains

  pure subroutine name_places(names)
    character(256), intent(out) :: names

    names = place_names
  end subroutine name_places

  !> `clear` and `jacobian` are left out if they have no boxes. Nothing is computed unless the sizes agree (`ok`).
  ! The kind is a number because f2py's wrapper for assumed shapes cannot see `sp`.
  ! allow(literal-kind)
  subroutine observe(table, optics, channels, shapes, first, profiles, conditions, surface, state, &
                     radiance, clear, jacobian, ok)
    !f2py threadsafe
    real(4), intent(in), contiguous :: table(:), optics(:, :, :, :)  ! optics is (channel, 4, 3, 2)
    real(4), intent(in), contiguous :: channels(:, :)  ! (channel, nspectrum + term): the other components of `spectra`
    real(4), intent(in), contiguous :: shapes(:, :)  ! (level, mode)
    integer, intent(in), contiguous :: first(:)  ! the components of `places`
    real(4), intent(in), contiguous :: profiles(:, :, :)  ! (level, 4, box): T [K], ln q, ln O3, `ground_shape`
    real(4), intent(in), contiguous :: conditions(:, :)  ! (condition, box)
    real(4), intent(in), contiguous :: surface(:, :, :)  ! (channel, 2, box): emissivity; liquid's absorption [m2 kg-1]
    real(4), intent(in), contiguous :: state(:, :)  ! (unknown, box); its modes are already in `profiles`
    real(4), intent(inout), contiguous :: radiance(:, :, :)  ! (channel, group, box)
    real(4), intent(inout), contiguous :: clear(:, :)  ! (channel, box): without cloud, liquid, falling ice or sun
    real(4), intent(inout), contiguous :: jacobian(:, :, :, :)  ! (channel, group, unknown, box)
    logical, intent(out) :: ok
    type(instrument), allocatable :: sensor(:)
    type(spectra) :: known
    type(places) :: at
    type(column), allocatable :: air
    real(sp), allocatable :: seen(:, :), slopes(:, :, :)
    integer :: bank(width), nchan, ngroup, ndeck, n, nbox, b, c, m, i, g, k

    nchan = size(radiance, 1)
    ngroup = size(radiance, 2)
    ndeck = size(conditions, 1) - ncondition
    n = size(state, 1)
    nbox = size(state, 2)
    ok = size(first) == nplace .and. fits(size(table), nchan) .and. ndeck >= 0 .and. size(channels, 2) >= nspectrum
    if (.not. ok) return
    at = transfer(first, at)
    ok = all(first >= 1 .and. first <= n + 1) &
         .and. at%temperature <= at%water_vapour .and. at%water_vapour <= at%ozone &
         .and. maxval(first(:nplace - 3)) <= at%temperature .and. at%cloud_amount + ndeck*ngroup <= at%temperature &
         .and. at%emissivity + size(channels, 2) - nspectrum <= at%temperature .and. size(channels, 1) == nchan &
         .and. all(shape(optics) == [nchan, 4, 3, 2]) .and. all(shape(shapes) == [nlevel, n + 1 - at%temperature]) &
         .and. all(shape(profiles) == [nlevel, 4, nbox]) .and. all(shape(surface) == [nchan, 2, nbox]) &
         .and. size(conditions, 2) == nbox .and. size(radiance, 3) == nbox &
         .and. (size(clear) == 0 .or. all(shape(clear) == [nchan, nbox])) &
         .and. (size(jacobian) == 0 .or. all(shape(jacobian) == [nchan, ngroup, n, nbox]))
    if (.not. ok) return

    call unpack_banks(table, sensor)
    do b = 1, size(sensor)
      c = (b - 1)*width
      m = min(width, nchan - c)
      bank = min([(c + k, k=1, width)], nchan)
      known = spectra(channels(bank, 1), channels(bank, 2), channels(bank, 3), channels(bank, 4), channels(bank, 5), &
                      optics(bank, :, :, :), channels(bank, nspectrum + 1:))
      !$omp parallel default(none) private(air, seen, slopes, g, k) shared(sensor, known, at, bank, shapes, profiles) &
      !$omp shared(conditions, surface, state, radiance, clear, jacobian, ngroup, ndeck, n, nbox, b, c, m)
      allocate (air, seen(width, ngroup), slopes(width, merge(n, 0, size(jacobian) > 0), ngroup))
      !$omp do schedule(dynamic, 16)
      do i = 1, nbox
        call find_air(sensor(b), known, at, profiles(:, :, i), conditions(:, i), surface(bank, 2, i), state(:, i), &
                      size(slopes) > 0, air)
        call add_ground(sensor(b), known, air, at, shapes, state(:, i), surface(bank, 1, i), conditions(matte, i), &
                        seen(:, 1), slopes(:, :, 1))
        call add_falling_ice(sensor(b), known, air, at, shapes, state(:, i), seen(:, 1), slopes(:, :, 1))
        do g = 2, ngroup
          seen(:, g) = seen(:, 1)
          slopes(:, :, g) = slopes(:, :, 1)
        end do
        do k = merge(ndeck, 0, any(known%infrared > 0)), 1, -1
          call add_deck(sensor(b), known, air, at, shapes, state(:, i), k - 1, conditions(ncondition + k, i), &
                         conditions(sun, i), seen, slopes)
        end do
        radiance(c + 1:c + m, :, i) = seen(:m, :)
        if (size(slopes) > 0) slopes(:, at%secant, :) = slopes(:, at%secant, :) &  ! the liquid's path grows with it too
          + slopes(:, at%liquid_water, :)*(state(at%liquid_water, i)/state(at%secant, i))
        do k = 1, size(slopes, 2)
          jacobian(c + 1:c + m, :, k, i) = slopes(:m, k, :)
        end do
        if (size(clear) == 0) cycle
        call clear_air(sensor(b), state(at%liquid_water, i), air)
        call add_ground(sensor(b), known, air, at, shapes, state(:, i), surface(bank, 1, i), conditions(matte, i), &
                        seen(:, 1), slopes(:, :0, 1))
        clear(c + 1:c + m, i) = seen(:m, 1)
      end do
      !$omp end do
      deallocate (air, seen, slopes)
      !$omp end parallel
    end do
  end subroutine observe

  !> Follow the path through the gases and the liquid water, which lies in the layers wholly above the ground.
  pure subroutine find_air(sensor, known, at, profiles, conditions, absorption, x, with_slopes, air)
    type(instrument), intent(in) :: sensor
    type(spectra), intent(in) :: known
    type(places), intent(in) :: at
    real(sp), intent(in) :: profiles(nlevel, 4), conditions(ncondition), absorption(width), x(:)
    logical, intent(in) :: with_slopes
    type(column), intent(inout) :: air
    real(sp) :: gases(nlevel, 2), liquid(width, nlayer)
    integer :: l

    associate (top => sensor%pressure(:nlayer), bottom => sensor%pressure(2:), share => air%liquid_share)
      share = exponential(-0.5_sp*(((top + bottom)/2 - conditions(liquid_pressure))/liquid_thickness)**2)
      share = merge(share*(bottom - top), 0.0_sp, bottom <= x(at%surface_pressure) .and. share > 1.0e-3_sp)
      share = share/max(sum(share), tiny(share))
    end associate
    air%liquid_depth = absorption*x(at%secant)
    do l = 1, nlayer
      liquid(:, l) = air%liquid_depth*(air%liquid_share(l)*x(at%liquid_water))
    end do
    air%ground_shape = profiles(:, 4)
    air%sunlight = known%irradiance*(conditions(sun)/pi)
    air%paths = conditions(paths)
    gases = exponential(profiles(:, 2:3))
    call trace(sensor, profiles(:, 1), gases(:, 1), gases(:, 2), acos(1/x(at%secant))/degree, conditions(co2), &
               with_slopes, air%path, liquid)
  end subroutine find_air

  !> Take the `liquid` [kg m-2] and the sunlight away. The path above the liquid stays as it is.
  pure subroutine clear_air(sensor, liquid, air)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: liquid
    type(column), intent(inout) :: air
    integer :: first, l

    air%sunlight = 0
    first = findloc(air%liquid_share*liquid > 0, .true., dim=1)
    if (first == 0) return
    do l = first, nlayer
      air%path%gas%depth(:, l) = air%path%gas%depth(:, l) - air%liquid_depth*(air%liquid_share(l)*liquid)
    end do
    call descend(sensor, first, air%path)
  end subroutine clear_air
end module threei_operator
