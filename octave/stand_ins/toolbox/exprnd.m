function r = exprnd(mu, varargin)
%EXPRND  Exponential random numbers with mean MU.

    shape = draw_size({mu}, varargin);
    r = -mu .* log(rand(shape));
end
