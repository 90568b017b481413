!> One platform's coefficients for the fast model, and Planck's law on all its channels at once.
!> Arrays over channels are `width` long, and the first `8*nvector` of them are computed.
module threei_instrument
  use threei_exponential, only: exponentiate
  use threei_kinds, only: sp
  implicit none (type, external)
  private
  public :: instrument, unpack_instrument, planck, planck_levels, planck_each, invert_planck, combine

  integer, parameter, public :: nlevel = 45, nlayer = nlevel - 1, width = 40
  integer, parameter, public :: nvariable = 10, npredictor = 29

  type :: instrument
    integer :: nvector  ! channels, in vectors of 8
    real(sp) :: pressure(nlevel), log_pressure(nlevel)  ! [hPa], from the top down
    real(sp) :: exponent(nvariable, npredictor)  ! each predictor is a product of powers of the variables
    real(sp) :: reference(nlayer, nvariable)  ! by which the variables are divided
    real(sp) :: scale(width)  ! c1 v**3
    real(sp) :: energy(width)  ! c2 v [K]
    real(sp) :: offset(width), slope(width)  ! band correction [K], [1]
    real(sp) :: curvature(width)  ! of the Planck function: 0 where it is linear in T, 1 where exponential
    real(sp) :: cosmic(width)  ! radiance of space
    real(sp) :: skew(width, nlayer)  ! how far below a layer's middle its absorber is centred, as a share of it
    real(sp) :: coefficient(width, npredictor, nlayer)
  end type instrument

contains

  !> `table` holds the components in their order above, as `ForwardModel.table` packs them.
  pure subroutine unpack_instrument(ntable, table, nchan, sensor)
    integer, intent(in) :: ntable, nchan
    real(sp), intent(in) :: table(ntable)
    type(instrument), allocatable, intent(out) :: sensor

    allocate (sensor)
    sensor = transfer([0.0_sp, table], sensor)
    sensor%nvector = (min(nchan, width) + 7)/8
  end subroutine unpack_instrument

  !> Radiance and its derivative by temperature.
  pure subroutine planck(sensor, temperature, radiance, derivative)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: temperature  ! [K]
    real(sp), intent(out) :: radiance(width), derivative(width)

    call planck_levels(sensor, 1, [temperature], radiance, derivative)
  end subroutine planck

  !> The same at several temperatures, whose exponentials are faster taken together.
  pure subroutine planck_levels(sensor, n, temperature, radiance, derivative)
    type(instrument), intent(in) :: sensor
    integer, intent(in) :: n
    real(sp), intent(in) :: temperature(n)  ! [K]
    real(sp), intent(out) :: radiance(width, n), derivative(width, n)
    real(sp) :: inverse(8*sensor%nvector, n), growth(8*sensor%nvector, n), x, occupation
    integer :: c, l

    do l = 1, n
      !$omp simd
      do c = 1, 8*sensor%nvector
        inverse(c, l) = 1/(sensor%offset(c) + sensor%slope(c)*temperature(l))
        growth(c, l) = sensor%energy(c)*inverse(c, l)
      end do
    end do
    call exponentiate(size(growth), growth)
    do l = 1, n
      !$omp simd private(x, occupation)
      do c = 1, 8*sensor%nvector
        x = sensor%energy(c)*inverse(c, l)
        ! In the microwave exp(x) - 1 would lose its digits.
        occupation = 1/merge(x*(1 + x*(0.5_sp + x*(1.0_sp/6 + x*(1.0_sp/24)))), growth(c, l) - 1, x < 0.1_sp)
        radiance(c, l) = sensor%scale(c)*occupation
        derivative(c, l) = radiance(c, l)*(1 + occupation)*x*inverse(c, l)*sensor%slope(c)
      end do
    end do
  end subroutine planck_levels

  !> Radiance for a temperature in each channel. Infrared only: it has no series for small exponents.
  pure subroutine planck_each(sensor, temperature, radiance)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: temperature(width)  ! [K]
    real(sp), intent(out) :: radiance(width)
    integer :: n

    n = 8*sensor%nvector
    radiance(:n) = sensor%energy(:n)/(sensor%offset(:n) + sensor%slope(:n)*temperature(:n))
    call exponentiate(n, radiance)
    radiance(:n) = sensor%scale(:n)/(radiance(:n) - 1)
  end subroutine planck_each

  !> Brightness temperature, and the derivative of radiance by it.
  pure subroutine invert_planck(sensor, radiance, tb, derivative)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: radiance(width)
    real(sp), intent(out) :: tb(width), derivative(width)  ! [K], [radiance K-1]
    real(sp) :: logarithm(width), u, x
    integer :: c

    do c = 1, 8*sensor%nvector
      logarithm(c) = log(1 + sensor%scale(c)/radiance(c))
    end do
    !$omp simd private(u, x)
    do c = 1, 8*sensor%nvector
      u = sensor%scale(c)/radiance(c)
      x = merge(u*(1 - u*(0.5_sp - u*(1.0_sp/3 - u*0.25_sp))), logarithm(c), abs(u) < 0.04_sp)
      tb(c) = (sensor%energy(c)/x - sensor%offset(c))/sensor%slope(c)
      derivative(c) = radiance(c)*(1 + 1/u)*x*x/sensor%energy(c)*sensor%slope(c)
    end do
  end subroutine invert_planck

  !> total = the sum over k of weight(k) columns(:, chosen(k)), 24 channels at a time, held in registers.
  pure subroutine combine(sensor, nterm, ncolumn, chosen, weight, columns, total)
    type(instrument), intent(in) :: sensor
    integer, intent(in) :: nterm, ncolumn, chosen(nterm)
    real(sp), intent(in) :: weight(nterm), columns(width, ncolumn)
    real(sp), intent(inout) :: total(width)
    real(sp) :: partial(24)
    integer :: offset, k, c

    do offset = 0, merge(16, 0, sensor%nvector > 3), 16
      partial = 0
      do k = 1, nterm
        !GCC$ unroll 3
        do c = 1, 24  ! the directive makes gfortran vectorise this loop before it unrolls it
          partial(c) = partial(c) + columns(offset + c, chosen(k))*weight(k)
        end do
      end do
      total(offset + 1:offset + 24) = partial
    end do
  end subroutine combine
end module threei_instrument
