!> The dynamic cluster algorithm, by which 3I finds the air mass (Chedin 1988, 2.1).
module threei_clusters
  use threei_kinds, only: wp, finite
  use threei_linear_algebra, only: cholesky, whiten
  implicit none (type, external)
  private
  public :: dynamic_clusters, nearest_cluster

  integer, parameter :: most_rounds = 100

contains

  !> Give each point to its nearest centre and move each centre to the mean of its points, until none moves.
  pure subroutine dynamic_clusters(ndim, n, ncluster, points, seeds, cluster)
    !f2py threadsafe
    integer, intent(in) :: ndim, n, ncluster
    real(wp), intent(in) :: points(ndim, n), seeds(ndim, ncluster)
    integer, intent(out) :: cluster(n)
    real(wp) :: centres(ndim, ncluster), total(ndim, ncluster), distance(ncluster)
    integer :: members(ncluster), round, i, c
    logical :: moved

    centres = seeds
    cluster = 0
    do round = 1, most_rounds
      moved = .false.
      total = 0.0_wp
      members = 0
      do i = 1, n
        if (.not. all(finite(points(:, i)))) cycle
        do c = 1, ncluster
          distance(c) = sum((points(:, i) - centres(:, c))**2)
        end do
        c = max(1, minloc(distance, dim=1))
        moved = moved .or. c /= cluster(i)
        cluster(i) = c
        total(:, c) = total(:, c) + points(:, i)
        members(c) = members(c) + 1
      end do
      if (.not. moved) exit
      do c = 1, ncluster
        if (members(c) > 0) centres(:, c) = total(:, c) / members(c)
      end do
    end do
  end subroutine dynamic_clusters

  !> The nearest centre of each point's group, by the Mahalanobis distance in its finite coordinates; 0 if none.
  subroutine nearest_cluster(ndim, ncluster, ngroup, n, centres, scatter, group, points, cluster)
    !f2py threadsafe
    integer, intent(in) :: ndim, ncluster, ngroup, n
    real(wp), intent(in) :: centres(ncluster, ndim, ngroup)  ! missing for an empty cluster
    real(wp), intent(in) :: scatter(ndim, ndim, ngroup)  ! covariance within the clusters
    integer, intent(in) :: group(n)
    real(wp), intent(in) :: points(ndim, n)
    integer, intent(out) :: cluster(n)
    real(wp) :: root(ndim, ndim), whitened(ncluster, ndim), distance(ncluster)
    logical :: known(ndim), ok
    integer :: i, k, g

    !$omp parallel do default(none) schedule(static) private(root, whitened, distance, known, ok, g) &
    !$omp shared(ndim, ncluster, ngroup, n, centres, scatter, group, points, cluster)
    do i = 1, n
      cluster(i) = 0
      g = group(i)
      known = finite(points(:, i))
      if (g < 1 .or. g > ngroup .or. .not. any(known)) cycle
      do k = 1, ndim
        root(:, k) = merge(scatter(:, k, g), 0.0_wp, known .and. known(k))
        if (.not. known(k)) root(k, k) = 1.0_wp
        whitened(:, k) = merge(points(k, i) - centres(:, k, g), 0.0_wp, known(k))
      end do
      call cholesky(ndim, root, ok)
      if (.not. ok) cycle
      call whiten(ncluster, ndim, root, whitened)
      distance = sum(whitened**2, dim=2)
      cluster(i) = minloc(distance, dim=1, mask=finite(distance))
    end do
  end subroutine nearest_cluster
end module threei_clusters
