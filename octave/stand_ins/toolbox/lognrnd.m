function r = lognrnd(mu, sigma, varargin)
%LOGNRND  Random numbers whose logarithm is normal, with MU and SIGMA.

    shape = matbridge_draw_size({mu, sigma}, varargin);
    r = exp(normrnd(mu, sigma, shape));
end
