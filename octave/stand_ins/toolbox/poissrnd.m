function r = poissrnd(rate, varargin)
%POISSRND  Poisson random numbers with mean RATE.

    shape = draw_size({rate}, varargin);
    r = randp(rate + zeros(shape));
end
