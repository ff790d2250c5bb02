function density = normpdf(x, mu, sigma)
%NORMPDF  Return the density of the normal distribution. The default is the standard one.

    if nargin < 2
        mu = 0;
    end
    if nargin < 3
        sigma = 1;
    end
    sigma(sigma <= 0) = NaN;
    density = exp(-0.5 * ((x - mu) ./ sigma).^2) ./ (sqrt(2 * pi) * sigma);
end
