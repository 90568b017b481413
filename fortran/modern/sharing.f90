!> What its neighbours say of each box's atmosphere. From one box to the next the modes take a random step of known
!> variance. Evidence is passed along each row both ways, then along each column: a Kalman smoother on a tree.
module threei_sharing
  use threei_elimination, only: eliminate
  use threei_kinds, only: sp, wp
  use threei_neighbours, only: nmode
  implicit none (type, external)
  private
  public :: share_evidence

contains

  !> `evidence` comes in as each box's own, and leaves as that of all the others. A step that is not positive and
  !> finite is a wall. Neighbours' errors are partly alike, so what crosses a step is multiplied by `trust`, and the
  !> sum by `weight`.
  subroutine share_evidence(ncolumn, nrow, across, along, trust, weight, evidence)
    !f2py threadsafe
    integer, intent(in) :: ncolumn, nrow
    real(wp), intent(in) :: across(ncolumn, nrow), along(ncolumn, nrow)  ! variance of the step to the next box
    real(wp), intent(in) :: trust, weight
    real(sp), intent(inout) :: evidence(33, 32, ncolumn, nrow)
    real(sp), allocatable :: beside(:, :, :, :), line(:, :, :)
    integer :: row, column

    allocate (beside(nmode + 1, nmode, ncolumn, nrow))
    !$omp parallel do default(none) shared(ncolumn, nrow, evidence, across, trust, beside) schedule(dynamic)
    do row = 1, nrow
      call pass_along(ncolumn, evidence(:, :, :, row), across(:, row), trust, beside(:, :, :, row))
      evidence(:, :, :, row) = evidence(:, :, :, row) + beside(:, :, :, row)
    end do
    !$omp parallel do default(none) shared(ncolumn, nrow, evidence, along, trust, weight, beside) private(line) &
    !$omp schedule(dynamic)
    do column = 1, ncolumn
      allocate (line(nmode + 1, nmode, nrow))
      call pass_along(nrow, evidence(:, :, column, :), along(column, :), trust, line)
      evidence(:, :, column, :) = real(weight, sp)*(beside(:, :, column, :) + line)
      deallocate (line)
    end do
  end subroutine share_evidence

  !> What all other boxes of a chain say of each.
  pure subroutine pass_along(n, own, step, trust, others)
    integer, intent(in) :: n
    real(sp), intent(in) :: own(:, :, :)
    real(wp), intent(in) :: step(:), trust
    real(sp), intent(out) :: others(nmode + 1, nmode, n)
    real(wp) :: carried(nmode + 1, nmode)
    integer :: i

    others = 0
    carried = 0
    do i = 1, n - 1
      carried = carried + own(:, :, i)
      call take_step(step(i), trust, carried)
      others(:, :, i + 1) = real(carried, sp)
    end do
    carried = 0
    do i = n, 2, -1
      carried = carried + own(:, :, i)
      call take_step(step(i - 1), trust, carried)
      others(:, :, i - 1) = others(:, :, i - 1) + real(carried, sp)
    end do
  end subroutine pass_along

  !> Evidence on one box becomes evidence on the next: eliminate the first from their joint density.
  pure subroutine take_step(variance, trust, evidence)
    real(wp), intent(in) :: variance, trust
    real(wp), intent(inout) :: evidence(nmode + 1, nmode)
    integer, parameter :: next = nmode + 4  ! rows: this box, g, and from here the next box
    real(wp) :: a(next + nmode + 4, next + nmode + 4)
    integer :: k
    logical :: ok

    ok = variance > 0 .and. variance <= huge(variance)
    if (ok) then
      a = 0
      do k = 1, nmode
        a(k:nmode + 1, k) = evidence(k:, k)
        a(k, k) = a(k, k) + 1/variance
        a(next + k, k) = -1/variance
        a(next + k, next + k) = 1/variance
      end do
      call eliminate(size(a, 1), next + nmode, nmode, a, ok, band=next)
    end if
    evidence = 0
    if (.not. ok) return
    do k = 1, nmode
      evidence(k:nmode, k) = trust*a(next + k:next + nmode, next + k)
      evidence(k, k:) = evidence(k:nmode, k)
      evidence(nmode + 1, k) = trust*a(next + k, nmode + 1)
    end do
  end subroutine take_step
end module threei_sharing
