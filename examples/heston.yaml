# A call under Heston's model, by 252 Euler steps of the variance with full truncation (Lord, Koekkoek and van Dijk 2010).
# The loop is compiled, together with the points that feed it.
#
#   integray run examples/heston.yaml
name: Heston call
integrand: |
  dt = 1/len(z)
  log_return = 0
  v = 0.04
  for k in range(len(z)):
    root = sqrt(max(v, 0)*dt)
    log_return += root*z[k] - root^2/2
    v += speed*(0.04*dt - root^2) + vol*root*(rho*z[k] + sqrt(1 - rho^2)*w[k])
  max(spot*exp(log_return) - strike, 0)
variables:
  z: {distribution: norm, size: 252}
  w: {distribution: norm, size: 252}
parameters: {spot: 100, strike: 100, speed: 2, vol: 0.3, rho: -0.7}
method: sobol
evaluations: 1_048_576
seed: 1
