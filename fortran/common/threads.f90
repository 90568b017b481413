!> The number of OpenMP threads over which kernels spread their boxes.
module threei_threads
  use omp_lib, only: omp_get_max_threads, omp_set_num_threads
  implicit none (type, external)
  private
  public :: get_threads, set_threads

contains

  subroutine get_threads(nthread)
    integer, intent(out) :: nthread

    nthread = omp_get_max_threads()
  end subroutine get_threads

  subroutine set_threads(nthread)
    integer, intent(in) :: nthread

    call omp_set_num_threads(nthread)
  end subroutine set_threads
end module threei_threads
