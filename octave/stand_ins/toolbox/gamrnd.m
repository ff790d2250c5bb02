function r = gamrnd(form, scale, varargin)
%GAMRND  Gamma random numbers with that shape parameter and scale.

    matbridge_unlike_matlab('gamrnd');
    shape = matbridge_draw_size({form, scale}, varargin);
    r = scale .* builtin('randg', form + zeros(shape));
end
