function r = lognrnd(mu, sigma, varargin)
%LOGNRND  Draw numbers whose logarithm is normal, with mean MU and standard deviation SIGMA.

    shape = matbridge_draw_size({mu, sigma}, varargin);
    r = exp(normrnd(mu, sigma, shape));
end
