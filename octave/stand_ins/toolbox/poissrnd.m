function r = poissrnd(rate, varargin)
%POISSRND  Poisson random numbers with mean RATE.

    matbridge_unlike_matlab('poissrnd');
    shape = matbridge_draw_size({rate}, varargin);
    r = randp(rate + zeros(shape));
end
