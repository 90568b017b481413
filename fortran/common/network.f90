!> Multilayer perceptrons: tanh hidden layers, and a linear output layer that also sees the inputs.
module threei_network
  use threei_kinds, only: sp, vector
  implicit none (type, external)
  private
  public :: evaluate

  ! Cases go through in blocks of this size, one to a vector lane, so no result depends on its neighbours.
  integer, parameter :: lanes = 2*vector

contains

  !> The outputs of every case; all NaN for a case with an input that is not finite.
  !> `weights` holds, for each layer and each of its neurons, a bias and then one weight for each neuron of the
  !> layer before. Those of an output neuron go on with one weight for each scaled input.
  subroutine evaluate(nin, nout, ncase, nhidden, nweight, widths, weights, input_mean, input_scale, inputs, outputs)
    !f2py threadsafe
    integer, intent(in) :: nin, nout, ncase, nhidden, nweight
    integer, intent(in) :: widths(nhidden)  ! neurons in each hidden layer
    real(sp), intent(in) :: weights(nweight)
    real(sp), intent(in) :: input_mean(nin), input_scale(nin)
    real(sp), intent(in) :: inputs(nin, ncase)
    real(sp), intent(out) :: outputs(nout, ncase)
    integer :: first, last

    !$omp parallel do default(none) schedule(static) private(last) if (ncase > 8*lanes) &
    !$omp shared(ncase, widths, weights, input_mean, input_scale, inputs, outputs)
    do first = 1, ncase, lanes
      last = min(first + lanes - 1, ncase)
      call evaluate_block(widths, weights, input_mean, input_scale, inputs(:, first:last), outputs(:, first:last))
    end do
  end subroutine evaluate

  pure subroutine evaluate_block(widths, weights, input_mean, input_scale, inputs, outputs)
    integer, intent(in) :: widths(:)
    real(sp), intent(in), contiguous :: weights(:), input_mean(:), input_scale(:), inputs(:, :)
    real(sp), intent(out), contiguous :: outputs(:, :)
    real(sp) :: scaled(lanes, size(inputs, 1)), signal(lanes, maxval(widths) + size(inputs, 1))
    real(sp) :: sums(lanes, max(maxval(widths), size(outputs, 1)))
    integer :: nin, nout, width, used, layer, j

    nin = size(inputs, 1)
    nout = size(outputs, 1)
    scaled = 0
    do j = 1, size(inputs, 2)
      scaled(j, :) = (inputs(:, j) - input_mean)/input_scale
    end do

    width = nin
    used = 0
    signal(:, :nin) = scaled
    do layer = 1, size(widths)
      call layer_sums(width, widths(layer), weights(used + 1:), signal, sums)
      used = used + (width + 1)*widths(layer)
      width = widths(layer)
      call activate(lanes*width, sums, signal)
    end do
    signal(:, width + 1:width + nin) = scaled + 0*scaled  ! turns an infinity into NaN, which then reaches every output
    call layer_sums(width + nin, nout, weights(used + 1:), signal, sums)

    do j = 1, size(inputs, 2)
      outputs(:, j) = sums(j, :nout)
    end do
  end subroutine evaluate_block

  !> Four neurons at a time, which keeps their sums in vector registers.
  pure subroutine layer_sums(nfrom, nto, weights, signal, sums)
    integer, intent(in) :: nfrom, nto
    real(sp), intent(in) :: weights(0:nfrom, nto), signal(lanes, nfrom)
    real(sp), intent(out) :: sums(lanes, nto)
    real(sp) :: a(lanes), b(lanes), c(lanes), d(lanes)
    integer :: ja, jb, jc, jd, k, lane

    do ja = 1, nto, 4
      jb = min(ja + 1, nto)
      jc = min(ja + 2, nto)
      jd = min(ja + 3, nto)
      a = weights(0, ja)
      b = weights(0, jb)
      c = weights(0, jc)
      d = weights(0, jd)
      do k = 1, nfrom
        !$omp simd
        do lane = 1, lanes
          a(lane) = a(lane) + weights(k, ja)*signal(lane, k)
          b(lane) = b(lane) + weights(k, jb)*signal(lane, k)
          c(lane) = c(lane) + weights(k, jc)*signal(lane, k)
          d(lane) = d(lane) + weights(k, jd)*signal(lane, k)
        end do
      end do
      sums(:, ja) = a
      sums(:, jb) = b
      sums(:, jc) = c
      sums(:, jd) = d
    end do
  end subroutine layer_sums

  !> tanh to 3e-7: Lambert's continued fraction p/q for half the argument, then the doubling formula.
  pure subroutine activate(n, sums, signal)
    integer, intent(in) :: n
    real(sp), intent(in) :: sums(n)
    real(sp), intent(out) :: signal(n)
    real(sp) :: half, square, p, q
    integer :: i

    do i = 1, n
      half = 0.5_sp*max(-9.0_sp, min(9.0_sp, sums(i)))
      square = half*half
      p = half*(135135.0_sp + square*(17325.0_sp + square*(378.0_sp + square)))
      q = 135135.0_sp + square*(62370.0_sp + square*(3150.0_sp + square*28.0_sp))
      signal(i) = 2*p*q/(p*p + q*q)
    end do
  end subroutine activate
end module threei_network
