function previous = rng(seed, generator)
%RNG  Seed, save or restore MATLAB's default generator, the Mersenne Twister.

    stream = RandStream.getGlobalStream();
    if nargout > 0 || nargin == 0
        previous = struct('Type', 'twister', 'Seed', stream.Seed, 'State', stream.State);
    end
    if nargin == 0
        return
    end
    if nargin > 1 && ~strcmpi(generator, 'twister')
        matbridge_unlike_matlab(sprintf('the generator ''%s''', generator));
    end
    if isstruct(seed)
        stream.Seed = seed.Seed;
        stream.State = seed.State;
    elseif ischar(seed) && ~strcmpi(seed, 'shuffle')
        if ~any(strcmpi(seed, {'default', 'twister'}))
            matbridge_unlike_matlab(sprintf('the generator ''%s''', seed));
        end
        stream.reset(0);
    else
        stream.reset(seed);
    end
end
