function r = gamrnd(form, scale, varargin)
%GAMRND  Gamma random numbers with that shape parameter and scale.

    shape = draw_size({form, scale}, varargin);
    r = scale .* randg(form + zeros(shape));
end
