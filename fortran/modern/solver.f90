!> One Gauss-Newton step for each box. The solver knows sizes, not meanings. A state is some unknowns of the box's own,
!> with independent priors, and then its modes, whose prior is given as information: [precision; (precision mean)'].
!>
!> For the modes, the own unknowns are one more error. With Jacobians A of those (in units of their spread), T of the
!> error terms and K of the modes, the observations y have the covariance S = E + A A' + T T'. Then
!>   evidence = K' S^-1 [K y],    modes from prior + evidence,    own unknowns = A' S^-1 (y - K modes).
module threei_solver
  use threei_elimination, only: add_products, eliminate, fours, padded, solve_transposed
  use threei_kinds, only: missing_single, sp, wp
  implicit none (type, external)
  private
  public :: solve

contains

  !> `evidence` and `covariance` are left out if they have no boxes. A box that cannot be solved gets a NaN misfit,
  !> no evidence, and keeps its state. Nothing is computed unless the sizes agree (`ok`).
  ! The kind is a number because f2py's wrapper for assumed shapes cannot see `sp`.
  ! allow(literal-kind)
  subroutine solve(jacobian, departure, errors, patterns, contrasts, direct, own_prior, prior, state, &
                   evidence, covariance, misfit, ok)
    !f2py threadsafe
    real(4), intent(in), contiguous :: jacobian(:, :, :, :)  ! (channel, group, unknown, box)
    real(4), intent(in), contiguous :: departure(:, :, :)  ! (channel, group, box): observed less computed, or NaN
    ! (channel, group, kind, box): standard deviations. The first kind is each group's own; the others are shared.
    real(4), intent(in), contiguous :: errors(:, :, :, :)
    ! Error terms are allowed for but not solved for. Each moves the state along its pattern, (unknown, term), by a
    ! standard deviation that differs from group to group, (group, term, box).
    real(4), intent(in), contiguous :: patterns(:, :), contrasts(:, :, :)
    real(4), intent(in), contiguous :: direct(:, :, :)  ! (unknown + 1, row, box): further observations, of error 1
    real(4), intent(in), contiguous :: own_prior(:, :, :)  ! (own unknown, mean or standard deviation, box)
    real(4), intent(in), contiguous :: prior(:, :, :)  ! (mode + 1, mode, box)
    real(4), intent(inout), contiguous :: state(:, :)  ! (unknown, box)
    real(4), intent(inout), contiguous :: evidence(:, :, :)  ! as `prior`: what the observations alone say of the modes
    real(4), intent(inout), contiguous :: covariance(:, :, :)  ! (unknown, unknown, box)
    real(4), intent(inout), contiguous :: misfit(:)  ! the cost, without that of the modes, per observation
    logical, intent(out) :: ok
    real(wp), allocatable :: effects(:, :), seen(:, :), joint(:, :)
    integer :: n, nown, nmode, nbox, border, most, njoint, nrow, i

    n = size(state, 1)
    nbox = size(state, 2)
    nown = size(own_prior, 1)
    nmode = n - nown
    associate (nchan => size(departure, 1), ngroup => size(departure, 2))
      ok = all(shape(jacobian) == [nchan, ngroup, n, nbox]) .and. all([size(departure, 3), size(misfit)] == nbox) &
           .and. all(shape(errors) == [nchan, ngroup, max(size(errors, 3), 1), nbox]) .and. size(patterns, 1) == n &
           .and. all(shape(contrasts) == [ngroup, size(patterns, 2), nbox]) &
           .and. all(shape(direct) == [n + 1, size(direct, 2), nbox]) .and. all(shape(own_prior) == [nown, 2, nbox]) &
           .and. all(shape(prior) == [nmode + 1, nmode, nbox]) &
           .and. (size(evidence) == 0 .or. all(shape(evidence) == shape(prior))) &
           .and. (size(covariance) == 0 .or. all(shape(covariance) == [n, n, nbox]))
    end associate
    if (.not. ok) return

    border = fours(nmode) + 1 + merge(nown, 0, size(covariance) > 0)
    most = padded(fours(size(departure, 1)*size(departure, 2) + size(direct, 2)) + border)
    njoint = padded(border + merge(fours(nmode), 0, size(covariance) > 0))
    !$omp parallel default(none) private(effects, seen, joint, nrow) shared(nown, nmode, nbox, border, most, njoint) &
    !$omp shared(jacobian, departure, errors, patterns, contrasts, direct, own_prior, prior, state) &
    !$omp shared(evidence, covariance, misfit)
    allocate (effects(most, nown + size(patterns, 2)), seen(most, most), joint(njoint, njoint))
    !$omp do schedule(dynamic, 16)
    do i = 1, nbox
      call set_up(jacobian(:, :, :, i), departure(:, :, i), errors(:, :, :, i), patterns, contrasts(:, :, i), &
                  direct(:, :, i), own_prior(:, :, i), state(:, i), border, effects, seen, nrow)
      call take_step(nrow, border, size(covariance) > 0, effects, own_prior(:, :, i), prior(:, :, i), seen, joint, &
                     state(:, i), misfit(i))
      if (size(evidence) > 0) call find_evidence(fours(nrow) + fours(nmode) - nmode, seen, misfit(i), evidence(:, :, i))
      if (size(covariance) > 0) call find_covariance(joint, own_prior(:, 2, i), misfit(i), covariance(:, :, i))
    end do
    !$omp end do
    deallocate (effects, seen, joint)
    !$omp end parallel
  end subroutine solve

  !> `effects` is [A T]. `seen` is S, and below it a `border` of K', y' and, if that has room, A'.
  !> To make whole fours, idle observations follow the real ones, and idle modes precede theirs.
  pure subroutine set_up(jacobian, departure, errors, patterns, contrasts, direct, own_prior, x, border, &
                         effects, seen, nrow)
    real(sp), intent(in), contiguous :: jacobian(:, :, :), departure(:, :), errors(:, :, :), patterns(:, :)
    real(sp), intent(in), contiguous :: contrasts(:, :), direct(:, :), own_prior(:, :), x(:)
    integer, intent(in) :: border
    real(wp), intent(inout), contiguous :: effects(:, :), seen(:, :)
    integer, intent(out) :: nrow
    real(sp) :: rows(size(departure) + size(direct, 2), size(x))  ! the Jacobian of the observations that there are
    real(wp) :: y(size(rows, 1))
    integer :: row_of(size(departure, 1), size(departure, 2)), channel(size(y)), group(size(y))
    integer :: nown, nseen, last, c, g, h, j, k

    nown = size(own_prior, 1)
    nseen = 0
    row_of = 0
    do g = 1, size(departure, 2)
      do c = 1, size(departure, 1)
        if (.not. abs(departure(c, g)) <= huge(departure)) cycle
        nseen = nseen + 1
        row_of(c, g) = nseen
        channel(nseen) = c
        group(nseen) = g
        y(nseen) = departure(c, g)
      end do
    end do
    do k = 1, size(x)
      do j = 1, nseen
        rows(j, k) = jacobian(channel(j), group(j), k)
      end do
    end do
    nrow = nseen
    do k = 1, merge(size(direct, 2), 0, nseen > 0)
      if (.not. abs(direct(size(x) + 1, k)) <= huge(direct)) cycle
      nrow = nrow + 1
      rows(nrow, :) = direct(:size(x), k)
      y(nrow) = direct(size(x) + 1, k)
    end do

    effects(nrow + 1:padded(nrow), :nown) = 0
    effects(:padded(nrow), nown + 1:) = 0
    do k = 1, size(x)
      if (k <= nown) then
        effects(:nrow, k) = rows(:nrow, k)*real(own_prior(k, 2), wp)
        y(:nrow) = y(:nrow) + rows(:nrow, k)*(real(x(k), wp) - own_prior(k, 1))
      else
        y(:nrow) = y(:nrow) + rows(:nrow, k)*real(x(k), wp)
      end if
      do j = 1, size(patterns, 2)
        if (.not. abs(patterns(k, j)) > 0) cycle
        effects(:nseen, nown + j) = effects(:nseen, nown + j) + rows(:nseen, k)*real(patterns(k, j), wp)
      end do
    end do
    do j = 1, size(patterns, 2)
      effects(:nseen, nown + j) = effects(:nseen, nown + j)*contrasts(group(:nseen), j)
    end do

    last = fours(nrow) + fours(size(x) - nown)  ! the row of the last mode
    do j = 1, padded(fours(nrow) + border)
      seen(padded(j) - 7:padded(fours(nrow) + border), j) = 0
    end do
    call add_products(size(seen, 1), 1, nrow, size(effects, 2), effects, seen)
    do j = 1, nseen
      c = channel(j)
      g = group(j)
      seen(j, j) = seen(j, j) + real(errors(c, g, 1), wp)**2
      do h = g, size(departure, 2)
        k = row_of(c, h)
        if (k > 0) seen(k, j) = seen(k, j) + sum(real(errors(c, g, 2:), wp)*errors(c, h, 2:))
      end do
    end do
    do j = nseen + 1, fours(nrow)
      seen(j, j) = seen(j, j) + 1
    end do
    do j = 1, nrow
      seen(last - size(x) + nown + 1:last, j) = rows(j, nown + 1:)
      seen(last + 1, j) = y(j)
      seen(last + 2:fours(nrow) + border, j) = effects(j, :fours(nrow) + border - last - 1)
    end do
  end subroutine set_up

  !> Eliminate the observations from `seen`, add the prior to what is left, and eliminate the modes from that, `joint`.
  !> When `inverting`, with A' in the border and an identity below it, the corner becomes minus the covariance.
  pure subroutine take_step(nrow, border, inverting, effects, own_prior, prior, seen, joint, x, misfit)
    integer, intent(in) :: nrow, border
    logical, intent(in) :: inverting
    real(wp), intent(in), contiguous :: effects(:, :)
    real(sp), intent(in), contiguous :: own_prior(:, :), prior(:, :)
    real(wp), intent(inout), contiguous :: seen(:, :), joint(:, :)
    real(sp), intent(inout) :: x(:)
    real(sp), intent(out) :: misfit
    real(wp) :: modes(fours(size(prior, 2))), left(fours(nrow)), cost
    integer :: m, n, gap, k
    logical :: ok

    m = size(left)
    n = size(modes)
    gap = n - size(prior, 2)
    misfit = missing_single
    if (nrow == 0) return
    call eliminate(size(seen, 1), m + border, m, seen, ok)
    if (.not. ok) return
    joint = 0
    do k = 1, border
      joint(k:border, k) = -seen(m + k:m + border, m + k)
      if (k <= gap) joint(k, k) = 1
      if (k > gap .and. k <= n) joint(k:n + 1, k) = joint(k:n + 1, k) + prior(k - gap:, k - gap)
      if (k <= n .and. inverting) joint(border + k, k) = -1
      if (k > n + 1) joint(k, k) = joint(k, k) - 1
    end do
    call eliminate(size(joint, 1), border + merge(n, 0, inverting), n, joint, ok, band=border)
    if (.not. ok) return

    modes = joint(n + 1, :n)
    call solve_transposed(size(joint, 1), n, joint, modes)
    left = seen(m + n + 1, :m) - matmul(modes, seen(m + 1:m + n, :m))
    cost = sum(left**2)
    if (.not. cost < huge(misfit)) return
    misfit = real(cost/nrow, sp)
    call solve_transposed(size(seen, 1), m, seen, left)
    k = size(own_prior, 1)
    x(:k) = own_prior(:, 1) + own_prior(:, 2)*real(matmul(left(:nrow), effects(:nrow, :k)), sp)
    x(k + 1:) = real(modes(gap + 1:), sp)
  end subroutine take_step

  pure subroutine find_evidence(corner, seen, misfit, evidence)
    integer, intent(in) :: corner  ! the row before the first mode's
    real(wp), intent(in), contiguous :: seen(:, :)
    real(sp), intent(in) :: misfit
    real(sp), intent(out), contiguous :: evidence(:, :)
    integer :: nmode, k

    evidence = 0
    nmode = merge(size(evidence, 2), 0, misfit >= 0)
    do k = 1, nmode
      evidence(k:, k) = -real(seen(corner + k:corner + nmode + 1, corner + k), sp)
      evidence(k, k + 1:) = evidence(k + 1:nmode, k)
    end do
  end subroutine find_evidence

  pure subroutine find_covariance(joint, spread, misfit, covariance)
    real(wp), intent(in), contiguous :: joint(:, :)
    real(sp), intent(in) :: spread(:), misfit
    real(sp), intent(out), contiguous :: covariance(:, :)
    integer :: n, nown, own, modes, k

    n = size(covariance, 1)
    nown = size(spread)
    own = fours(n - nown) + 1  ! the row before the first own unknown's
    modes = own + fours(n - nown) - (n - nown)  ! likewise, but for the idle modes between
    if (.not. misfit >= 0) then
      covariance = missing_single
      return
    end if
    do k = 1, nown
      covariance(k:nown, k) = -real(joint(own + k:own + nown, own + k), sp)*spread(k:)*spread(k)
      covariance(nown + 1:, k) = -real(joint(modes + nown + 1:modes + n, own + k), sp)*spread(k)
    end do
    do k = 1, n
      if (k > nown) covariance(k:, k) = -real(joint(modes + k:modes + n, modes + k), sp)
      covariance(k, k + 1:) = covariance(k + 1:, k)
    end do
  end subroutine find_covariance
end module threei_solver
