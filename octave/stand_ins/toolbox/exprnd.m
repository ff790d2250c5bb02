function r = exprnd(mu, varargin)
%EXPRND  Exponential random numbers with mean MU.

    matbridge_unlike_matlab('exprnd');
    shape = matbridge_draw_size({mu}, varargin);
    r = -mu .* log(rand(shape));
end
