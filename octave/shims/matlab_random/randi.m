function r = randi(limits, varargin)
%RANDI  Draw whole numbers from 1 to LIMITS, or between its two entries, as MATLAB does.

    if isscalar(limits)
        limits = [1, limits];
    end
    if numel(limits) ~= 2 || any(limits ~= floor(limits)) || limits(1) > limits(2)
        error('randi takes a whole number of at least 1, or two whole numbers in rising order');
    end
    limits = double(limits);
    r = zeros(varargin{:});  % ZEROS accepts the same size and class arguments.
    r(:) = limits(1) + floor(rand(size(r)) * (limits(2) - limits(1) + 1));
end
