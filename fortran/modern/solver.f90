!> One Gauss-Newton step for each box. The solver knows sizes, not meanings. A state is some unknowns of the box's own,
!> with independent priors, and then its modes, whose prior is given as in threei_information.
!>
!> For the modes, the own unknowns are one more error. With Jacobians A of those (in units of their spread), T of the
!> error terms and K of the modes, the departures y have the covariance S = E + A A' + T T'. Then
!>   evidence = K' S^-1 [K y],    the modes' step from prior + evidence,    own unknowns = A' S^-1 (y - K step).
!>
!> All of it happens in one triangle, with R the columns of A whose errors are wanted:
!>   observations  [A T]  S
!>   modes                K'  0
!>   departures           y'  0  0
!>   reported             R'  0  0  0
module threei_solver
  use threei_elimination, only: append_identity, eliminate, fours, make_idle, substitute_back, subtract_products
  use threei_information, only: add_to_vector, pack_triangle, triangle
  use threei_kinds, only: missing_single, sp
  use threei_lanes, only: boxes_from, from_lanes, lanes, reserve, to_lanes, workspace
  implicit none (type, external)
  private
  public :: solve

  ! Of a departure's variance: what single precision could otherwise take from its independent part.
  real(sp), parameter :: rounding = 1.0e-6_sp

  !> The row before the first of each kind. Idle observations follow the real ones, and idle modes precede theirs.
  type :: rows
    integer :: observation, idle_mode, mode, departure, reported, last
  end type rows

contains

  !> `evidence` and `covariance` are left out if they have no boxes. A box that cannot be solved gets a NaN misfit,
  !> no evidence, and keeps its state. Nothing is computed unless the sizes agree (`ok`).
  ! The kind is a number because f2py's wrapper for assumed shapes cannot see `sp`.
  ! allow(literal-kind)
  subroutine solve(jacobian, departure, errors, patterns, contrasts, direct, own_prior, prior, reported, state, &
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
    real(4), intent(in), contiguous :: prior(:, :)  ! (information, box)
    integer, intent(in), contiguous :: reported(:)  ! the own unknowns that `covariance` holds after the modes
    real(4), intent(inout), contiguous :: state(:, :)  ! (unknown, box)
    real(4), intent(inout), contiguous :: evidence(:, :)  ! as `prior`: what the observations alone say of the modes
    real(4), intent(inout), contiguous :: covariance(:, :)  ! (its lower triangle row by row, box)
    real(4), intent(inout), contiguous :: misfit(:)  ! the cost, without that of the modes, per observation
    logical, intent(out) :: ok
    type(workspace) :: work
    integer :: n, nown, nmode, nbox, ld, first

    n = size(state, 1)
    nbox = size(state, 2)
    nown = size(own_prior, 1)
    nmode = n - nown
    associate (nchan => size(departure, 1), ngroup => size(departure, 2))
      ok = all(shape(jacobian) == [nchan, ngroup, n, nbox]) .and. all([size(departure, 3), size(misfit)] == nbox) &
           .and. all(shape(errors) == [nchan, ngroup, max(size(errors, 3), 1), nbox]) .and. size(patterns, 1) == n &
           .and. all(shape(contrasts) == [ngroup, size(patterns, 2), nbox]) &
           .and. all(shape(direct) == [n + 1, size(direct, 2), nbox]) .and. all(shape(own_prior) == [nown, 2, nbox]) &
           .and. all(shape(prior) == [triangle(nmode) + nmode, nbox]) .and. all(reported >= 1 .and. reported <= nown) &
           .and. (size(evidence) == 0 .or. all(shape(evidence) == shape(prior))) &
           .and. (size(covariance) == 0 .or. all(shape(covariance) == [triangle(size(reported) + nmode), nbox]))
      ld = nown + size(patterns, 2) + fours(nchan*ngroup + size(direct, 2)) + fours(nmode) &
           + fours(1 + size(reported) + merge(nmode, 0, size(covariance) > 0))
    end associate
    if (.not. ok) return

    !$omp parallel default(none) private(work) shared(nbox, ld)
    call reserve(work, lanes*ld**2)
    !$omp do schedule(dynamic)
    do first = 1, nbox, lanes
      call solve_boxes(boxes_from(first, nbox), work%values(work%first:))
    end do
    !$omp end parallel

  contains

    subroutine solve_boxes(box, a)
      integer, intent(in) :: box(lanes)
      real(sp), intent(inout) :: a(lanes, ld, ld)
      real(sp) :: x(lanes, n), mean(lanes, nown), spread(lanes, nown), said(lanes, size(prior, 1)), cost(lanes)
      real(sp) :: step(lanes, ld), observations(lanes)
      type(rows) :: at
      integer :: k, l

      call to_lanes(n, box, state, x)
      do k = 1, nown
        mean(:, k) = own_prior(k, 1, box)
        spread(:, k) = own_prior(k, 2, box)
      end do
      call set_up(box, jacobian, departure, errors, patterns, contrasts, direct, reported, x(:, :nown) - mean, spread, &
                  a, at, observations)
      call eliminate(ld, a, at%observation + 1, at%idle_mode - at%observation, at%last)
      if (size(evidence) > 0) call find_evidence(at, a, x(:, nown + 1:), said)
      call add_prior(at, box, prior, x(:, nown + 1:), a)
      if (size(covariance) > 0) call append_identity(ld, a, at%mode + 1, nmode, at%last, -1.0_sp)
      call eliminate(ld, a, at%idle_mode + 1, fours(nmode), at%last + merge(nmode, 0, size(covariance) > 0), &
                     band=at%last - at%mode)

      step(:, :at%observation) = 0
      step(:, at%observation + 1:at%departure) = a(:, at%observation + 1:at%departure, at%departure + 1)
      call substitute_back(ld, a, at%observation + 1, at%idle_mode + 1, at%departure, step)
      cost = 0
      do k = at%observation + 1, at%idle_mode
        cost = cost + step(:, k)**2
      end do
      cost = cost/observations
      call substitute_back(ld, a, 1, at%observation + 1, at%idle_mode, step)
      x(:, :nown) = mean - spread*step(:, :nown)
      x(:, nown + 1:) = x(:, nown + 1:) + step(:, at%mode + 1:at%departure)

      if (size(evidence) > 0) call from_lanes(size(said, 2), box, said, evidence)
      if (size(covariance) > 0) call find_covariance(at, a, box, spread(:, reported), covariance)
      do l = 1, lanes
        misfit(box(l)) = merge(cost(l), missing_single, cost(l) <= huge(cost))
        if (cost(l) <= huge(cost)) then
          state(:, box(l)) = x(l, :)
        else
          if (size(evidence) > 0) evidence(:, box(l)) = 0
          if (size(covariance) > 0) covariance(:, box(l)) = missing_single
        end if
      end do
    end subroutine solve_boxes
  end subroutine solve

  !> Fill the triangle. It has a row for every observation that one of the boxes has, which is idle in the others.
  !> The departures are those that the own unknowns would leave at their means, `moved` away.
  pure subroutine set_up(box, jacobian, departure, errors, patterns, contrasts, direct, reported, moved, spread, &
                         a, at, observations)
    integer, intent(in) :: box(lanes), reported(:)
    real(sp), intent(in), contiguous :: jacobian(:, :, :, :), departure(:, :, :), errors(:, :, :, :), patterns(:, :)
    real(sp), intent(in), contiguous :: contrasts(:, :, :), direct(:, :, :), moved(:, :), spread(:, :)
    real(sp), intent(inout), contiguous :: a(:, :, :)
    type(rows), intent(out) :: at
    real(sp), intent(out) :: observations(lanes)  ! how many each box has
    real(sp), dimension(lanes, size(departure, 1)*size(departure, 2) + size(direct, 2)) :: y, seen, slope
    real(sp) :: terms(lanes, size(y, 2), size(patterns, 2))
    integer :: channel(size(y, 2)), group(size(y, 2)), nown, nmode, nseen, nrow, c, g, j, k

    nseen = 0
    do g = 1, size(departure, 2)
      do c = 1, size(departure, 1)
        if (.not. any(abs(departure(c, g, box)) <= huge(y))) cycle
        nseen = nseen + 1
        channel(nseen) = c
        group(nseen) = g
        y(:, nseen) = departure(c, g, box)
      end do
    end do
    nrow = nseen + size(direct, 2)
    do j = nseen + 1, nrow
      y(:, j) = direct(size(direct, 1), j - nseen, box)
    end do
    seen(:, :nrow) = merge(1.0_sp, 0.0_sp, abs(y(:, :nrow)) <= huge(y))
    y(:, :nrow) = merge(y(:, :nrow), 0.0_sp, seen(:, :nrow) > 0)
    observations = merge(sum(seen(:, :nrow), dim=2), 0.0_sp, sum(seen(:, :nseen), dim=2) > 0)

    nown = size(spread, 2)
    nmode = size(patterns, 1) - nown
    at%observation = nown + size(patterns, 2)
    at%idle_mode = at%observation + fours(nrow)
    at%departure = at%idle_mode + fours(nmode)
    at%mode = at%departure - nmode
    at%reported = at%departure + 1
    at%last = at%reported + size(reported)
    do j = at%observation + 1, at%last
      a(:, merge(at%observation, at%idle_mode, j <= at%idle_mode) + 1:j, j) = 0
    end do
    a(:, at%observation + 1:at%idle_mode, at%idle_mode + 1:at%mode) = 0

    terms = 0
    associate (first => at%observation + 1, last => at%observation + nrow)
      do k = 1, size(patterns, 1)
        do j = 1, nseen
          slope(:, j) = jacobian(channel(j), group(j), k, box)
        end do
        do j = nseen + 1, nrow
          slope(:, j) = direct(k, j - nseen, box)
        end do
        slope(:, :nrow) = merge(slope(:, :nrow), 0.0_sp, seen(:, :nrow) > 0)
        do j = 1, size(patterns, 2)
          if (abs(patterns(k, j)) > 0) terms(:, :nseen, j) = terms(:, :nseen, j) + patterns(k, j)*slope(:, :nseen)
        end do
        if (k > nown) then
          a(:, first:last, at%mode + k - nown) = slope(:, :nrow)
          cycle
        end if
        do j = 1, nrow
          a(:lanes, k, at%observation + j) = slope(:, j)*spread(:lanes, k)
          y(:, j) = y(:, j) + slope(:, j)*moved(:lanes, k)
        end do
      end do
      do k = 1, size(patterns, 2)
        do j = 1, nseen
          a(:lanes, nown + k, at%observation + j) = terms(:, j, k)*contrasts(group(j), k, box)
        end do
        a(:, nown + k, first + nseen:last) = 0
      end do
      a(:, first:last, at%departure + 1) = y(:, :nrow)
      do k = 1, size(reported)
        a(:, first:last, at%reported + k) = a(:, reported(k), first:last)
      end do
    end associate
    call add_errors(box, errors, channel(:nseen), group(:nseen), seen(:, :nrow), at%observation, size(a, 2), a)
    call make_idle(size(a, 2), a, at%observation + nrow + 1, at%idle_mode, at%last)
  end subroutine set_up

  !> S, from the effects to its left. Direct observations, and those that a box lacks, have an error of 1.
  pure subroutine add_errors(box, errors, channel, group, seen, corner, ld, a)
    integer, intent(in) :: box(lanes), channel(:), group(:), corner, ld
    real(sp), intent(in), contiguous :: errors(:, :, :, :), seen(:, :)
    real(sp), intent(inout) :: a(lanes, ld, ld)
    real(sp) :: error(lanes, size(errors, 3), size(seen, 2))
    integer :: i, j, k

    do j = corner + 1, corner + size(seen, 2), 4
      call subtract_products(ld, a, j, corner + size(seen, 2), 1, corner, ld)
    end do
    error = 0
    do j = 1, size(seen, 2)
      associate (row => a(:, corner + 1:corner + j, corner + j))
        row = -row
        error(:, 1, j) = 1
        do k = 1, merge(size(errors, 3), 0, j <= size(channel))
          error(:, k, j) = merge(errors(channel(j), group(j), k, box), error(:, k, j), seen(:lanes, j) > 0)
        end do
        do i = 1, merge(j, 0, j <= size(channel))
          if (channel(i) == channel(j)) row(:, i) = row(:, i) + sum(error(:, 2:, i)*error(:, 2:, j), dim=2)
        end do
        row(:, j) = row(:, j)*(1 + rounding) + error(:, 1, j)**2
      end associate
    end do
  end subroutine add_errors

  !> With the observations eliminated, the corner is minus the evidence on the step from `modes`.
  pure subroutine find_evidence(at, a, modes, evidence)
    type(rows), intent(in) :: at
    real(sp), intent(in), contiguous :: a(:, :, :), modes(:, :)
    real(sp), intent(out), contiguous :: evidence(:, :)

    associate (n => size(modes, 2), precision => evidence(:, :triangle(size(modes, 2))), &
               vector => evidence(:, triangle(size(modes, 2)) + 1:))
      call pack_triangle(n, -1.0_sp, at%mode, size(a, 2), a, precision)
      vector = -a(:, at%mode + 1:at%departure, at%departure + 1)
      call add_to_vector(n, precision, modes, vector)
    end associate
  end subroutine find_evidence

  !> Make the corner the information on the step from `modes`. Below it, R' S^-1 R - 1 is minus the covariance that the
  !> reported unknowns would have if the modes were known.
  pure subroutine add_prior(at, box, prior, modes, a)
    type(rows), intent(in) :: at
    integer, intent(in) :: box(lanes)
    real(sp), intent(in), contiguous :: prior(:, :), modes(:, :)
    real(sp), intent(inout), contiguous :: a(:, :, :)
    real(sp) :: known(lanes, size(prior, 1))
    integer :: n, k

    n = size(modes, 2)
    call to_lanes(size(prior, 1), box, prior, known)
    call add_to_vector(n, known(:, :triangle(n)), -modes, known(:, triangle(n) + 1:))
    do k = 1, n + 1
      associate (row => a(:, at%mode + 1:at%mode + min(k, n), at%mode + k))
        row = known(:, triangle(k - 1) + 1:triangle(k - 1) + min(k, n)) - row
      end associate
    end do
    do k = at%reported + 1, at%last
      a(:, at%mode + 1:k, k) = -a(:, at%mode + 1:k, k)
      a(:, k, k) = a(:, k, k) - 1
    end do
    do k = at%idle_mode + 1, at%mode
      a(:, k, k) = 1
    end do
  end subroutine add_prior

  !> With the modes eliminated too, the corner is minus the covariance.
  pure subroutine find_covariance(at, a, box, spread, covariance)
    type(rows), intent(in) :: at
    integer, intent(in) :: box(lanes)
    real(sp), intent(in), contiguous :: a(:, :, :), spread(:, :)
    real(sp), intent(inout), contiguous :: covariance(:, :)
    real(sp) :: unit(lanes, size(spread, 2) + at%departure - at%mode), packed(lanes, size(covariance, 1))
    integer :: row(size(unit, 2)), i, j

    row = at%reported + cshift([(i, i=1, size(row))], size(spread, 2))  ! the modes first
    unit = 1
    unit(:, at%departure - at%mode + 1:) = spread
    do j = 1, size(row)
      do i = 1, j
        packed(:, triangle(j - 1) + i) = -a(:lanes, min(row(i), row(j)), max(row(i), row(j)))*unit(:, i)*unit(:, j)
      end do
    end do
    call from_lanes(size(packed, 2), box, packed, covariance)
  end subroutine find_covariance
end module threei_solver
