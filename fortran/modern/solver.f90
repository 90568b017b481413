!> One Gauss-Newton step for each box. The solver knows sizes, not meanings. A state is some unknowns of the box's own,
!> with independent priors, and then its modes, whose prior is given as information: [precision; (precision mean)'].
module threei_solver
  use threei_elimination, only: add_products, eliminate, padded, solve_transposed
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
    real(wp), allocatable :: rows(:, :), normal(:, :), work(:, :)
    integer :: n, nown, nmode, nbox, lead, gap, nrow, i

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

    ! The elimination works in fours, so idle unknowns fill up the error terms (`lead`) and precede the state (`gap`).
    lead = 4*((size(patterns, 2) + 3)/4)
    gap = modulo(-n, 4)
    !$omp parallel default(none) private(rows, normal, work, nrow) shared(n, nbox, lead, gap, jacobian, departure) &
    !$omp shared(errors, patterns, contrasts, direct, own_prior, prior, state, evidence, covariance, misfit)
    allocate (rows(padded(lead + gap + n + 1), size(departure(:, :, 1)) + size(direct, 2)))
    allocate (normal(size(rows, 1), size(rows, 1)))
    nrow = padded(merge(2*(gap + n) + 4, gap + n + 1, size(covariance) > 0))
    allocate (work(nrow, nrow))
    rows = 0
    !$omp do schedule(dynamic, 16)
    do i = 1, nbox
      call whiten(jacobian(:, :, :, i), departure(:, :, i), errors(:, :, :, i), patterns, contrasts(:, :, i), &
                  direct(:, :, i), own_prior(:, :, i), state(:, i), lead + gap, rows, nrow)
      normal = 0
      call add_products(size(rows, 1), 1, lead + gap + n + 1, nrow, rows, normal)
      call take_step(lead, gap, nrow, own_prior(:, :, i), prior(:, :, i), normal, work, state(:, i), misfit(i))
      if (size(evidence) > 0) call find_evidence(gap + n, work, prior(:, :, i), misfit(i) >= 0, evidence(:, :, i))
      if (size(covariance) > 0) call find_covariance(gap, work, own_prior(:, 2, i), covariance(:, :, i))
    end do
    !$omp end do
    deallocate (rows, normal, work)
    !$omp end parallel
  end subroutine solve

  !> The linear problem with errors of 1, an observation to a column of `rows`: the error terms, then from `start` the
  !> own unknowns (from their prior, in units of its spread), the modes, and what they have to explain.
  pure subroutine whiten(jacobian, departure, errors, patterns, contrasts, direct, own_prior, x, start, rows, nrow)
    real(sp), intent(in), contiguous :: jacobian(:, :, :), departure(:, :), errors(:, :, :), patterns(:, :)
    real(sp), intent(in), contiguous :: contrasts(:, :), direct(:, :), own_prior(:, :), x(:)
    integer, intent(in) :: start
    real(wp), intent(inout), contiguous :: rows(:, :)
    integer, intent(out) :: nrow
    real(sp) :: terms(size(departure, 1), size(departure, 2), size(patterns, 2))
    real(wp) :: explained(size(departure, 1), size(departure, 2)), moved(size(x)), scale(size(x))
    real(wp) :: factor(size(departure, 2), size(departure, 2))  ! Cholesky's, of a channel's errors in its groups
    integer :: groups(size(departure, 2)), n, c, g, h, k, m

    n = size(x)
    moved = x
    moved(:size(own_prior, 1)) = x(:size(own_prior, 1)) - own_prior(:, 1)
    scale = 1
    scale(:size(own_prior, 1)) = own_prior(:, 2)
    explained = departure
    terms = 0
    do k = 1, n
      explained = explained + jacobian(:, :, k)*moved(k)
      do m = 1, size(patterns, 2)
        if (abs(patterns(k, m)) > 0) terms(:, :, m) = terms(:, :, m) + jacobian(:, :, k)*patterns(k, m)
      end do
    end do

    nrow = 0
    do c = 1, size(departure, 1)
      m = 0
      do g = 1, size(departure, 2)
        if (.not. abs(departure(c, g)) <= huge(departure)) cycle
        m = m + 1
        groups(m) = g
        nrow = nrow + 1
        rows(:size(terms, 3), nrow) = terms(c, g, :)*contrasts(g, :)
        rows(size(terms, 3) + 1:start, nrow) = 0
        rows(start + 1:start + n, nrow) = jacobian(c, g, :)*scale
        rows(start + n + 1, nrow) = explained(c, g)
        do h = 1, m
          factor(m, h) = sum(real(errors(c, g, 2:), wp)*errors(c, groups(h), 2:)) &
                         - sum(factor(m, :h - 1)*factor(h, :h - 1))
          if (h == m) exit
          factor(m, h) = factor(m, h)/factor(h, h)
          rows(:, nrow) = rows(:, nrow) - factor(m, h)*rows(:, nrow - m + h)
        end do
        factor(m, m) = sqrt(factor(m, m) + real(errors(c, g, 1), wp)**2)
        rows(:start + n + 1, nrow) = rows(:start + n + 1, nrow)*(1/factor(m, m))
      end do
    end do
    do k = 1, merge(size(direct, 2), 0, nrow > 0)
      if (.not. abs(direct(n + 1, k)) <= huge(direct)) cycle
      nrow = nrow + 1
      rows(:, nrow) = 0
      rows(start + 1:start + n, nrow) = direct(:n, k)*scale
      rows(start + n + 1, nrow) = direct(n + 1, k) + sum(direct(:n, k)*moved)
    end do
  end subroutine whiten

  !> Marginalise the error terms, add the prior and solve. If `work` has room, an identity below the system becomes
  !> minus its inverse.
  pure subroutine take_step(lead, gap, nrow, own_prior, prior, normal, work, x, misfit)
    integer, intent(in) :: lead, gap, nrow
    real(sp), intent(in), contiguous :: own_prior(:, :), prior(:, :)
    real(wp), intent(inout), contiguous :: normal(:, :), work(:, :)
    real(sp), intent(inout) :: x(:)
    real(sp), intent(out) :: misfit
    real(wp) :: solution(gap + size(x) + 1), cost
    integer :: n, first, k
    logical :: ok, inverting

    n = gap + size(x)
    first = gap + size(own_prior, 1)
    inverting = size(work, 1) >= 2*n + 4
    misfit = missing_single
    do k = 1, lead + first
      normal(k, k) = normal(k, k) + 1
    end do
    call eliminate(size(normal, 1), lead + n + 1, lead, normal, ok)
    work = 0
    do k = 1, n
      work(k:n + 1, k) = normal(lead + k:lead + n + 1, lead + k)
      if (k > first) work(k:n + 1, k) = work(k:n + 1, k) + prior(k - first:, k - first)
      if (inverting) work(n + 4 + k, k) = 1
    end do
    if (ok) call eliminate(size(work, 1), merge(2*n + 4, n + 1, inverting), n, work, ok, band=n + 4)
    if (.not. ok .or. nrow == 0) return

    solution = [work(n + 1, :n), -1.0_wp]
    call solve_transposed(size(work, 1), n, work, solution)
    cost = 0
    do k = 1, n + 1
      cost = cost + solution(k)*(2*sum(normal(lead + k:lead + n + 1, lead + k)*solution(k:)) &
                                 - normal(lead + k, lead + k)*solution(k))
    end do
    if (.not. abs(cost) < huge(misfit)) return
    misfit = real(max(cost, 0.0_wp)/nrow, sp)
    x(:first - gap) = own_prior(:, 1) + own_prior(:, 2)*real(solution(gap + 1:first), sp)
    x(first - gap + 1:) = real(solution(first + 1:n), sp)
  end subroutine take_step

  !> The modes' corner of the factor gives back their information, with the own unknowns marginalised.
  pure subroutine find_evidence(n, factor, prior, solved, evidence)
    integer, intent(in) :: n
    real(wp), intent(in), contiguous :: factor(:, :)
    real(sp), intent(in), contiguous :: prior(:, :)
    logical, intent(in) :: solved
    real(sp), intent(out), contiguous :: evidence(:, :)
    real(wp) :: corner(padded(size(prior, 1)), size(prior, 2)), sums(size(corner, 1), size(corner, 1))
    integer :: nmode, k

    evidence = 0
    if (.not. solved) return
    nmode = size(prior, 2)
    corner = 0
    sums = 0
    do k = 1, nmode
      corner(k:nmode + 1, k) = factor(n - nmode + k:n + 1, n - nmode + k)
    end do
    call add_products(size(corner, 1), 1, nmode + 1, nmode, corner, sums)
    do k = 1, nmode
      evidence(k:, k) = real(sums(k:nmode + 1, k) - prior(k:, k), sp)
      evidence(k, k:) = evidence(k:nmode, k)
    end do
  end subroutine find_evidence

  pure subroutine find_covariance(gap, work, spread, covariance)
    integer, intent(in) :: gap
    real(wp), intent(in), contiguous :: work(:, :)
    real(sp), intent(in) :: spread(:)
    real(sp), intent(out), contiguous :: covariance(:, :)
    real(sp) :: scale(size(covariance, 1))
    integer :: n, corner, k

    n = size(scale)
    corner = 2*gap + n + 4
    scale = 1
    scale(:size(spread)) = spread
    do k = 1, n
      covariance(k:, k) = -real(work(corner + k:corner + n, corner + k), sp)*scale(k:)*scale(k)
      covariance(k, k:) = covariance(k:, k)
    end do
  end subroutine find_covariance
end module threei_solver
