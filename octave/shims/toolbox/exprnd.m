function r = exprnd(mu, varargin)
%EXPRND  Draw from the exponential distribution with mean MU, as -MU * log(U) with uniform U.

    matbridge_unlike_matlab('exprnd');
    shape = matbridge_draw_size({mu}, varargin);
    r = -mu .* log(rand(shape));
end
