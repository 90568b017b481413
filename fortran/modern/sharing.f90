!> What its neighbours say of each box's atmosphere. From one box to the next the modes take a random step of known
!> variance. Evidence is passed along each row both ways, then along each column: a Kalman smoother on a tree.
module threei_sharing
  use threei_elimination, only: append_identity, eliminate
  use threei_information, only: pack_triangle, triangle, unpack_triangle
  use threei_kinds, only: sp
  use threei_lanes, only: from_lanes, lanes, reserve, to_lanes, workspace
  use threei_neighbours, only: ninformation, nmode
  implicit none (type, external)
  private
  public :: share_evidence

  integer, parameter :: chains = lanes/2  ! at a time: each goes forward in one lane, and backward in another
  integer, parameter :: vector = nmode + 1, ld = 2*nmode + 5  ! the rows of a step: this box, its vector, the next box

contains

  !> `evidence` comes in as each box's own, and leaves as that of all the others. A step that is not positive and
  !> finite is a wall. Neighbours' errors are partly alike, so what crosses a step is multiplied by `trust`, and the
  !> sum by `weight`.
  subroutine share_evidence(ncolumn, nrow, across, along, trust, weight, evidence)
    !f2py threadsafe
    integer, intent(in) :: ncolumn, nrow
    real(sp), intent(in) :: across(ncolumn, nrow), along(ncolumn, nrow)  ! variance of the step to the next box
    real(sp), intent(in) :: trust, weight
    real(sp), intent(inout) :: evidence(560, ncolumn*nrow)  ! as in threei_information
    real(sp), allocatable :: others(:, :)
    integer :: first, last, i

    allocate (others(ninformation, ncolumn*nrow))
    !$omp parallel default(none) shared(ncolumn, nrow, evidence, across, along, trust, weight, others) private(last)
    !$omp do schedule(dynamic)
    do first = 1, nrow, chains
      last = min(first + chains - 1, nrow)
      associate (one => (first - 1)*ncolumn + 1, final => last*ncolumn)
        others(:, one:final) = 0
        call pass_along([((i - 1)*ncolumn + 1, i=first, last)], 1, across(:, first:last), trust, evidence, others)
        evidence(:, one:final) = evidence(:, one:final) + others(:, one:final)
      end associate
    end do
    !$omp do schedule(dynamic)
    do first = 1, ncolumn, chains
      last = min(first + chains - 1, ncolumn)
      call pass_along([(i, i=first, last)], ncolumn, transpose(along(first:last, :)), trust, evidence, others)
    end do
    !$omp do
    do i = 1, ncolumn*nrow
      evidence(:, i) = weight*others(:, i)
    end do
    !$omp end parallel
  end subroutine share_evidence

  !> Add to `others` what all the other boxes of its chain say of each.
  subroutine pass_along(start, stride, variance, trust, own, others)
    integer, intent(in) :: start(:), stride  ! the first box of each chain, and the way to the next
    real(sp), intent(in) :: variance(:, :), trust  ! (step, chain)
    real(sp), intent(in), contiguous :: own(:, :)
    real(sp), intent(inout), contiguous :: others(:, :)
    type(workspace) :: work
    real(sp) :: carried(lanes, ninformation), met(lanes, ninformation), heard(ninformation, lanes)
    integer :: chain(lanes), way(lanes), place(lanes), n, i, l

    call reserve(work, lanes*ld**2)
    n = size(variance, 1)
    chain = min([((l + 1)/2, l=1, lanes)], size(start))
    way = [(1, -1, l=1, chains)]
    place = merge(1, n, way > 0)
    carried = 0
    do i = 1, n - 1
      call to_lanes(ninformation, start(chain) + (place - 1)*stride, own, met)
      carried = carried + met
      call take_step([(variance(min(place(l), place(l) + way(l)), chain(l)), l=1, lanes)], trust, &
                     work%values(work%first:), carried)
      place = place + way
      call from_lanes(ninformation, [(l, l=1, lanes)], carried, heard)
      do l = 1, 2*size(start)
        associate (box => start(chain(l)) + (place(l) - 1)*stride)
          others(:, box) = others(:, box) + heard(:, l)
        end associate
      end do
    end do
  end subroutine pass_along

  !> Evidence on one box becomes evidence on the next: eliminate the first from their joint density.
  pure subroutine take_step(variance, trust, a, evidence)
    real(sp), intent(in) :: variance(lanes), trust
    real(sp), intent(inout) :: a(lanes, ld, ld), evidence(lanes, ninformation)
    real(sp) :: stiffness(lanes), passes(lanes)
    integer :: k, l

    stiffness = 1/variance
    call unpack_triangle(nmode, evidence, 0, ld, a)
    a(:, :nmode, vector) = evidence(:, triangle(nmode) + 1:)
    call append_identity(ld, a, 1, nmode, vector, 0.0_sp)
    do k = 1, nmode
      a(:, k, k) = a(:, k, k) + stiffness
      a(:, k, vector + k) = -stiffness
      a(:, vector + k, vector + k) = stiffness
    end do
    call eliminate(ld, a, 1, nmode, vector + nmode, band=vector)
    call pack_triangle(nmode, trust, vector, ld, a, evidence)
    evidence(:, triangle(nmode) + 1:) = trust*a(:, vector, vector + 1:vector + nmode)
    passes = merge(stiffness, 0.0_sp, abs(evidence(:, ninformation)) <= huge(a))
    do k = 1, merge(0, ninformation, all(passes > 0))
      !$omp simd
      do l = 1, lanes
        evidence(l, k) = merge(evidence(l, k), 0.0_sp, passes(l) > 0)
      end do
    end do
  end subroutine take_step
end module threei_sharing
