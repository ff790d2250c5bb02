function r = normrnd(mu, sigma, varargin)
%NORMRND  Draw from the normal distribution with mean MU and standard deviation SIGMA.

    shape = matbridge_draw_size({mu, sigma}, varargin);
    r = mu + sigma .* randn(shape);
    r(sigma < 0 & true(shape)) = NaN;
end
