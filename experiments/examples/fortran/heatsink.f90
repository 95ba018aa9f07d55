! A plate-fin heat sink in a duct, driven by a small fan.
! Reads heatsink.nml, prints a summary, and writes the temperature along the base to profile.dat.
program heatsink
  implicit none
  integer, parameter :: dp = kind(1d0), cells = 40
  real(dp), parameter :: width = 0.08_dp, heat = 90, inlet = 25           ! m, W, Celsius
  real(dp), parameter :: rho = 1.16_dp, mu = 1.85e-5_dp, cp = 1007, k_air = 0.0263_dp, prandtl = 0.71_dp
  real(dp), parameter :: shut_off = 60, free_flow = 0.016_dp              ! The fan's line: Pa, m3/s.
  integer :: fins, unit, i
  real(dp) :: thickness, height, length, base, k_metal, density
  real(dp) :: gap, flow, low, high, reynolds, nusselt, h, m, conductance, axial, dx, capacity
  real(dp) :: metal(cells), source(cells), upper(cells), right(cells), pivot
  character(len=16) :: material
  namelist /design/ fins, thickness, height, length, base, material

  open(newunit=unit, file='heatsink.nml', status='old')
  read(unit, nml=design)
  k_metal = merge(390, 200, material == 'copper')
  density = merge(8960, 2700, material == 'copper')
  gap = (width - fins * thickness) / (fins - 1)
  if (gap < 2e-4_dp) error stop 'the fins leave no gap'

  ! The flow at which the channels take all the pressure that the fan gives.
  low = 0
  high = free_flow
  do i = 1, 60
    flow = (low + high) / 2
    if (pressure_drop(flow) > shut_off * (1 - flow / free_flow)) then
      high = flow
    else
      low = flow
    end if
  end do

  ! Heat transfer: a blend of the limits for developed and for developing flow between plates.
  reynolds = rho * speed(flow) * gap / mu * gap / length
  nusselt = ((reynolds * prandtl / 2)**(-3) + &
             (0.664_dp * sqrt(reynolds) * prandtl**(1 / 3._dp) * sqrt(1 + 3.65_dp / sqrt(reynolds)))**(-3))**(-1 / 3._dp)
  h = nusselt * k_air / gap
  m = sqrt(2 * h / (k_metal * thickness))
  dx = length / cells
  conductance = h * dx * (fins - 1) * (2 * tanh(m * height) / m + gap)
  axial = k_metal * width * base / dx
  capacity = rho * cp * flow

  ! Conduction along the base, heated over its middle 30 mm. The coefficient refers to the inlet air.
  do i = 1, cells
    source(i) = heat / 0.03_dp * max(0._dp, min(i * dx, length / 2 + 0.015_dp) - max((i - 1) * dx, length / 2 - 0.015_dp))
  end do
  do i = 1, cells
    pivot = conductance + axial * count([i > 1, i < cells])
    right(i) = source(i) + conductance * inlet
    if (i > 1) then
      pivot = pivot - axial * upper(max(i - 1, 1))
      right(i) = right(i) + axial * right(max(i - 1, 1))
    end if
    upper(i) = axial / pivot
    right(i) = right(i) / pivot
  end do
  metal(cells) = right(cells)
  do i = cells - 1, 1, -1
    metal(i) = right(i) + upper(i) * metal(i + 1)
  end do

  open(newunit=unit, file='profile.dat')
  write(unit, '(a)') '#      x_mm        celsius'
  write(unit, '(f11.3, d15.7)') ((i - 0.5_dp) * dx * 1e3_dp, metal(i), i = 1, cells)
  close(unit)
  print '(a, d15.7)', ' MASS (KG)       =', density * length * (width * base + fins * thickness * height)
  print '(a, d15.7)', ' GAP (MM)        =', gap * 1e3_dp
  print '(a, f8.2)', ' OUTLET AIR (C)  =', inlet + heat / capacity

contains

  real(dp) function speed(q)
    real(dp), intent(in) :: q
    speed = q / ((fins - 1) * gap * height)
  end function

  ! Friction in developing laminar flow, and the losses on the way in and out.
  real(dp) function pressure_drop(q)
    real(dp), intent(in) :: q
    real(dp) :: diameter, re, friction, blocked
    diameter = 2 * gap * height / (gap + height)
    re = rho * speed(q) * diameter / mu
    friction = sqrt(3.44_dp**2 * diameter * re / length + 24._dp**2) / re
    blocked = 1 - (1 - fins * thickness / width)**2
    pressure_drop = (4 * friction * length / diameter + 0.42_dp * blocked + blocked**2) * rho * speed(q)**2 / 2
  end function
end program
