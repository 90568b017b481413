!> The coefficients of the fast model. A platform's channels, however many, come in banks of `width`, which suits the
!> vector registers; the last bank is filled by repeating its last channel.
module threei_instrument
  use threei_kinds, only: sp
  use threei_planck, only: emit
  implicit none (type, external)
  private
  public :: instrument, banks, fits, unpack_banks, planck

  integer, parameter, public :: nlevel = 45, nlayer = nlevel - 1, width = 24
  integer, parameter, public :: nvariable = 10, npredictor = 29

  !> One bank. `ForwardModel.table` packs it in this order, as far as `coefficient`.
  type :: instrument
    real(sp) :: pressure(nlevel), log_pressure(nlevel)  ! [hPa], from the top down
    real(sp) :: exponent(nvariable, npredictor)  ! each predictor is a product of powers of the variables
    real(sp) :: reference(nlayer, nvariable)  ! by which the variables are divided
    real(sp) :: band(width, 4)  ! as in threei_planck
    real(sp) :: curvature(width)  ! of the Planck function: 0 where it is linear in T, 1 where exponential
    real(sp) :: cosmic(width)  ! radiance of space
    real(sp) :: skew(width, nlayer)  ! how far below a layer's middle its absorber is centred, as a share of it
    real(sp) :: coefficient(width, npredictor, nlayer)
    integer :: nuser(nvariable), user(npredictor, nvariable)  ! the predictors in which each variable has a part
  end type instrument

  integer, parameter :: bank_size = 2*nlevel + nvariable*(npredictor + nlayer) + width*(6 + nlayer*(1 + npredictor))

contains

  elemental integer function banks(nchan)
    integer, intent(in) :: nchan

    banks = (nchan + width - 1)/width
  end function banks

  !> Whether a table of this size holds these channels.
  elemental logical function fits(ntable, nchan)
    integer, intent(in) :: ntable, nchan

    fits = ntable == bank_size*banks(nchan)
  end function fits

  pure subroutine unpack_banks(table, sensor)
    real(sp), intent(in) :: table(:)
    type(instrument), allocatable, intent(out) :: sensor(:)
    integer :: b, v, k

    allocate (sensor(size(table)/bank_size))
    do b = 1, size(sensor)
      sensor(b) = transfer(table((b - 1)*bank_size + 1:b*bank_size), sensor(b))
      do v = 1, nvariable
        sensor(b)%nuser(v) = count(abs(sensor(b)%exponent(v, :)) > 0)
        sensor(b)%user(:sensor(b)%nuser(v), v) = pack([(k, k=1, npredictor)], abs(sensor(b)%exponent(v, :)) > 0)
      end do
    end do
  end subroutine unpack_banks

  !> Radiance and its derivative at one temperature [K].
  pure subroutine planck(sensor, temperature, radiance, derivative)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: temperature
    real(sp), intent(out) :: radiance(width), derivative(width)
    real(sp) :: each(width)

    each = temperature
    call emit(width, 1, sensor%band, each, radiance, derivative)
  end subroutine planck
end module threei_instrument
