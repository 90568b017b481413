!> A single-precision exponential that vectorises anywhere and rounds alike on every machine.
module threei_exponential
  use, intrinsic :: iso_fortran_env, only: int32
  use threei_kinds, only: sp
  implicit none (type, external)
  private
  public :: exponentiate

contains

  !> x = exp(x), to 2e-7 relative, with x held between -80 and 80. What is not finite gives NaN.
  pure subroutine exponentiate(n, x)
    integer, intent(in) :: n
    real(sp), intent(inout) :: x(n)
    real(sp), parameter :: log2_e = 1.44269504_sp
    real(sp), parameter :: ln2_high = 0.693359375_sp, ln2_low = -2.12194440e-4_sp  ! so that k ln2_high is exact
    real(sp), parameter :: rounder = 12582912.0_sp  ! 1.5 * 2**23: adding it leaves the nearest integer in the low bits
    real(sp) :: r, square, shifted, k
    integer :: i

    !$omp simd private(r, square, shifted, k)
    do i = 1, n
      r = max(min(x(i), 80.0_sp), -80.0_sp) + (x(i) - x(i))  ! the last term brings back a NaN that min may drop
      shifted = r*log2_e + rounder
      k = shifted - rounder
      r = (r - k*ln2_high) - k*ln2_low
      square = r*r  ! Taylor's series to the sixth power, in pairs of terms that do not wait for one another
      r = 1 + (r + square*((0.5_sp + r*(1.0_sp/6)) + square*((1.0_sp/24 + r*(1.0_sp/120)) + square*(1.0_sp/720))))
      x(i) = r*transfer(ishft(iand(transfer(shifted, 0_int32), 511) + 127, 23), 0.0_sp)  ! times 2**k
    end do
  end subroutine exponentiate
end module threei_exponential
