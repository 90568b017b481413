!> Real kinds, the width of a vector, and the value that marks a missing result.
module threei_kinds
  use, intrinsic :: iso_fortran_env, only: compiler_options, int32, int64, real32, real64
  implicit none (type, external)
  private

  integer, parameter, public :: wp = real64
  integer, parameter, public :: sp = real32
  integer, parameter, public :: vector = merge(16, 8, index(compiler_options(), "x86-64-v4") > 0)  ! numbers of kind sp
  real(wp), parameter, public :: missing = transfer(9221120237041090560_int64, 1.0_wp)  ! quiet NaN
  real(sp), parameter, public :: missing_single = transfer(2143289344_int32, 1.0_sp)
  public :: finite

contains

  !> False for NaN and infinities. Unlike ieee_is_finite, it costs no save of the floating-point state.
  elemental logical function finite(x)
    real(wp), intent(in) :: x

    finite = abs(x) <= huge(x)
  end function finite
end module threei_kinds
