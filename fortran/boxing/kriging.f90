!> Optimal interpolation of microwave brightness temperatures in place and viewing angle together.
!>
!> Over a few scan lines a channel is a cubic in the slant of the view (the limb curve), plus a random field, plus
!> noise. The field's amplitude is not known beforehand, so the results for several are averaged by their
!> likelihoods: uniform air is smoothed strongly, and a front is followed closely.
module threei_kriging
  use threei_kinds, only: wp, missing, finite
  use threei_linear_algebra, only: cholesky, cholesky_solve
  implicit none (type, external)
  private

  public :: krige

  integer, parameter :: nterm = 4
  real(wp), parameter :: middle_slant = 0.25_wp
  ! [K] How far the limb curve's terms, in powers of (slant - middle_slant), stray from those of the mean curve,
  ! which the caller has removed. From the built-in library, through the forward model.
  real(wp), parameter :: limb_spread(nterm) = [100.0_wp, 8.0_wp, 2.2_wp, 1.4_wp]
  real(wp), parameter :: amplitudes(6) = [0.05_wp, 0.4_wp, 1.2_wp, 3.0_wp, 7.0_wp, 18.0_wp]  ! [K] of the field
  real(wp), parameter :: support = 3000  ! [km] at which the field's correlation reaches zero

contains

  !> A window is a few source lines, and the target lines that they serve; no two windows serve the same line.
  !> A target with no finite value within `radius` gets NaN, channel by channel.
  subroutine krige(nchan, nspot, nline, mspot, mline, nwindow, source, source_slant, observed, place, slant, &
                   windows, noise, radius, mapped)
    !f2py threadsafe
    integer, intent(in) :: nchan, nspot, nline, mspot, mline, nwindow
    real(wp), intent(in) :: source(3, nspot, nline)  ! [km] from the Earth's centre
    real(wp), intent(in) :: source_slant(nspot, nline)  ! ln sec(zenith angle)
    real(wp), intent(in) :: observed(nchan, nspot, nline)  ! [K]
    real(wp), intent(in) :: place(3, mspot, mline), slant(mspot, mline)  ! the same, of the targets
    integer, intent(in) :: windows(4, nwindow)  ! first and last source line, first and last target line
    real(wp), intent(in) :: noise  ! [K]
    real(wp), intent(in) :: radius  ! [km]
    real(wp), intent(out) :: mapped(nchan, mspot, mline)
    integer :: window, first, last, top, bottom

    mapped = missing
    !$omp parallel do default(none) schedule(dynamic, 4) private(first, last, top, bottom) shared(nchan, nspot, nline) &
    !$omp shared(mspot, mline, nwindow, source, source_slant, observed, place, slant, windows, noise, radius, mapped)
    do window = 1, nwindow
      first = max(windows(1, window), 1)
      last = min(windows(2, window), nline)
      top = max(windows(3, window), 1)
      bottom = min(windows(4, window), mline)
      if (first > last .or. top > bottom) cycle
      call krige_window(nchan, nspot*(last - first + 1), mspot*(bottom - top + 1), source(:, :, first:last), &
                        source_slant(:, first:last), observed(:, :, first:last), place(:, :, top:bottom), &
                        slant(:, top:bottom), noise, radius, mapped(:, :, top:bottom))
    end do
  end subroutine krige

  !> Channels that have values at the same spots share the work.
  pure subroutine krige_window(nchan, n, m, source, source_slant, observed, place, slant, noise, radius, mapped)
    integer, intent(in) :: nchan, n, m
    real(wp), intent(in) :: source(3, n), source_slant(n), observed(nchan, n), place(3, m), slant(m)
    real(wp), intent(in) :: noise, radius
    real(wp), intent(inout) :: mapped(nchan, m)
    real(wp), allocatable :: points(:, :), field(:, :), limb(:, :), near(:)
    integer, allocatable :: used(:), channels(:)
    logical :: valid(n, nchan), done(nchan), alike(nchan)
    integer :: channel, i, j

    do channel = 1, nchan
      valid(:, channel) = finite(observed(channel, :) + source_slant + sum(source, 1))
    end do
    done = .not. any(valid, 1)
    do channel = 1, nchan
      if (done(channel)) cycle
      alike = [(all(valid(:, i) .eqv. valid(:, channel)), i=1, nchan)]
      done = done .or. alike
      channels = pack([(i, i=1, nchan)], alike)
      used = pack([(i, i=1, n)], valid(:, channel))
      points = transpose(source(:, used))/support
      call fit(points, source_slant(used), transpose(observed(channels, used)), noise, field, limb)
      do j = 1, m
        near = distances(points, place(:, j)/support)
        if (.not. any(near < radius/support)) cycle
        near = correlation(near)
        do i = 1, size(channels)
          mapped(channels(i), j) = dot(near, field(:, i)) + dot_product(limb_terms(slant(j)), limb(:, i))
        end do
      end do
    end do
  end subroutine krige_window

  !> The estimate anywhere is (correlations with the points) . field + (limb terms) . limb.
  pure subroutine fit(points, slant, observed, noise, field, limb)
    real(wp), contiguous, intent(in) :: points(:, :), slant(:), observed(:, :)  ! (point, ...)
    real(wp), intent(in) :: noise
    real(wp), allocatable, intent(out) :: field(:, :), limb(:, :)  ! (point, channel), (term, channel)
    real(wp), dimension(size(slant), size(slant)) :: correlations, fixed, factor
    real(wp) :: terms(nterm, size(slant)), mean(size(observed, 2)), evidence(size(amplitudes), size(observed, 2))
    real(wp) :: solved(size(slant), size(amplitudes), size(observed, 2)), share(size(amplitudes)), log_determinant
    integer :: n, i, j, trial, channel
    logical :: ok

    n = size(slant)
    do i = 1, n
      terms(:, i) = limb_terms(slant(i))
      correlations(:, i) = correlation(distances(points, points(i, :)))
    end do
    do j = 1, n
      do i = 1, n
        fixed(i, j) = dot_product(terms(:, i), terms(:, j))
      end do
      fixed(j, j) = fixed(j, j) + noise**2
    end do
    mean = sum(observed, 1)/n
    do trial = 1, size(amplitudes)
      factor = fixed + amplitudes(trial)**2*correlations
      call cholesky(n, factor, ok)  ! the noise keeps it positive definite, unless a slant overflows
      log_determinant = missing
      if (ok) log_determinant = 2*sum([(log(factor(i, i)), i=1, n)])
      do channel = 1, size(mean)
        solved(:, trial, channel) = observed(:, channel) - mean(channel)
        call cholesky_solve(n, factor, solved(:, trial, channel))
        evidence(trial, channel) = &
          -(log_determinant + dot_product(solved(:, trial, channel), observed(:, channel) - mean(channel)))/2
      end do
    end do
    allocate (field(n, size(mean)), limb(nterm, size(mean)))
    do channel = 1, size(mean)
      share = exp(evidence(:, channel) - maxval(evidence(:, channel)))
      share = share/sum(share)
      field(:, channel) = matmul(solved(:, :, channel), share*amplitudes**2)
      limb(:, channel) = matmul(terms, matmul(solved(:, :, channel), share))
      limb(1, channel) = limb(1, channel) + mean(channel)/limb_spread(1)
    end do
  end subroutine fit

  pure function limb_terms(slant) result(terms)
    real(wp), intent(in) :: slant
    real(wp) :: terms(nterm), offset

    offset = slant - middle_slant
    terms = limb_spread*[1.0_wp, offset, offset**2, offset**3]
  end function limb_terms

  pure function distances(points, place)
    real(wp), contiguous, intent(in) :: points(:, :)
    real(wp), intent(in) :: place(3)
    real(wp) :: distances(size(points, 1))

    distances = sqrt((points(:, 1) - place(1))**2 + (points(:, 2) - place(2))**2 + (points(:, 3) - place(3))**2)
  end function distances

  !> Wendland's function of a distance in units of the support: positive definite, and once differentiable as a field.
  elemental real(wp) function correlation(distance)
    real(wp), intent(in) :: distance

    correlation = max(1 - distance, 0.0_wp)**4*(1 + 4*distance)
  end function correlation

  !> A dot product in four running sums, which the compiler can keep in vector registers.
  pure real(wp) function dot(a, b)
    real(wp), contiguous, intent(in) :: a(:), b(:)
    real(wp) :: sums(4)
    integer :: i, whole

    whole = size(a) - mod(size(a), 4)
    sums = 0
    do i = 1, whole, 4
      sums = sums + a(i:i + 3)*b(i:i + 3)
    end do
    dot = sum(sums) + dot_product(a(whole + 1:), b(whole + 1:))
  end function dot
end module threei_kriging
