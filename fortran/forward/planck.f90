!> Planck's law for bands: radiance is B(v, offset + slope T), in mW m-2 sr-1 (cm-1)-1.
!> `band` holds for each channel c1 v**3, c2 v [K], the offset [K] and the slope.
module threei_planck
  use threei_exponential, only: exponential
  use threei_kinds, only: missing_single, sp
  implicit none (type, external)
  private
  public :: emit, brightness

contains

  !> Radiance and its derivative by temperature; NaN unless the temperature is positive and finite.
  pure subroutine emit(nchan, n, band, temperature, radiance, derivative)
    !f2py threadsafe
    integer, intent(in) :: nchan, n
    real(sp), intent(in) :: band(nchan, 4), temperature(nchan, n)  ! [K]
    real(sp), intent(out) :: radiance(nchan, n), derivative(nchan, n)
    real(sp) :: inverse, x, occupation
    integer :: c, i

    do i = 1, n
      !$omp simd private(inverse, x, occupation)
      do c = 1, nchan
        inverse = 1/(band(c, 3) + band(c, 4)*temperature(c, i))
        x = band(c, 2)*inverse
        ! In the microwave exp(x) - 1 would lose its digits.
        occupation = 1/merge(x*(1 + x*(0.5_sp + x*(1.0_sp/6 + x*(1.0_sp/24)))), exponential(x) - 1, x < 0.1_sp)
        occupation = merge(occupation, missing_single, min(temperature(c, i), x) > 0)
        radiance(c, i) = band(c, 1)*occupation
        derivative(c, i) = radiance(c, i)*(1 + occupation)*x*inverse*band(c, 4)
      end do
    end do
  end subroutine emit

  !> The inverse; NaN unless the radiance is positive and finite.
  pure subroutine brightness(nchan, n, band, radiance, temperature)
    !f2py threadsafe
    integer, intent(in) :: nchan, n
    real(sp), intent(in) :: band(nchan, 4), radiance(nchan, n)
    real(sp), intent(out) :: temperature(nchan, n)  ! [K]
    real(sp) :: u, x
    integer :: c, i

    do i = 1, n
      temperature(:, i) = 1 + band(:, 1)/radiance(:, i)
    end do
    temperature = log(temperature)
    do i = 1, n
      !$omp simd private(u, x)
      do c = 1, nchan
        u = band(c, 1)/radiance(c, i)
        x = merge(u*(1 - u*(0.5_sp - u*(1.0_sp/3 - u*(0.25_sp - u*0.2_sp)))), temperature(c, i), u < 0.08_sp)
        x = merge(x, missing_single, u > 0)
        temperature(c, i) = merge((band(c, 2)/x - band(c, 3))/band(c, 4), missing_single, u <= huge(u))
      end do
    end do
  end subroutine brightness
end module threei_planck
