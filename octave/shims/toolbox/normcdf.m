function probability = normcdf(x, varargin)
%NORMCDF  Return the normal distribution's probability below X, or above it with 'upper'.

    upper_tail = strcmpi(varargin, 'upper');
    parameters = {0, 1};
    parameters(1:sum(~upper_tail)) = varargin(~upper_tail);
    [mu, sigma] = parameters{:};
    sigma(sigma < 0) = NaN;
    z = (x - mu) ./ sigma;
    z(x == mu & sigma == 0) = Inf;
    if any(upper_tail)
        z = -z;
    end
    probability = erfc(-z / sqrt(2)) / 2;
end
