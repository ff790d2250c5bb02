function r = binornd(n, p, varargin)
%BINORND  Draw the number of successes in N trials that each succeed with probability P.

    matbridge_unlike_matlab('binornd');
    shape = matbridge_draw_size({n, p}, varargin);
    r = zeros(shape);
    for k = 1:max(n(:))
        r = r + (rand(shape) < p & k <= n);
    end
end
