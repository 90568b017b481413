!> A single-precision exponential that vectorises anywhere and rounds alike on every machine.
module threei_exponential
  use, intrinsic :: iso_fortran_env, only: int32
  use threei_kinds, only: sp
  implicit none (type, external)
  private
  public :: exponential

contains

  !> exp(x), to 2e-7 relative, with x held between -80 and 80. What is not finite gives NaN.
  elemental real(sp) function exponential(x)
    real(sp), intent(in) :: x
    real(sp), parameter :: log2_e = 1.44269504_sp
    real(sp), parameter :: ln2_high = 0.693359375_sp, ln2_low = -2.12194440e-4_sp  ! so that k ln2_high is exact
    real(sp), parameter :: rounder = 1.5_sp*2**23 + 127  ! adding it leaves the exponent of 2**k in the low bits
    real(sp) :: r, square, shifted, k

    r = max(min(x, 80.0_sp), -80.0_sp) + (x - x)  ! the last term brings back a NaN that min may drop
    shifted = r*log2_e + rounder
    k = shifted - rounder
    r = (r - k*ln2_high) - k*ln2_low
    square = r*r  ! Taylor's series to the sixth power, in pairs of terms that do not wait for one another
    r = 1 + (r + square*((0.5_sp + r*(1.0_sp/6)) + square*((1.0_sp/24 + r*(1.0_sp/120)) + square*(1.0_sp/720))))
    exponential = r*transfer(ishft(transfer(shifted, 0_int32), 23), 0.0_sp)
  end function exponential
end module threei_exponential
