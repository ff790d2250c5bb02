function r = poissrnd(rate, varargin)
%POISSRND  Draw from the Poisson distribution with mean RATE.

    matbridge_unlike_matlab('poissrnd');
    shape = matbridge_draw_size({rate}, varargin);
    r = randp(rate + zeros(shape));
end
