function [state, seed] = matbridge_twister(seed)
%MATBRIDGE_TWISTER  Return the state in which Octave's RAND gives MATLAB's numbers for SEED.
%   Both programs use the Mersenne Twister, and differ only in how they seed it. The state is
%   its 624 words, and then 1 to say that all of them have been used.

    if ~(isnumeric(seed) && isscalar(seed) && seed >= 0 && seed < 2^32)
        error('a seed must be a number from 0 to 2^32 - 1');
    end
    seed = floor(double(seed));
    word = seed;
    if seed == 0
        word = 5489;
    end
    state = [word; ones(624, 1)];
    for k = 1:623
        word = bitxor(word, floor(word / 2^30));
        % The whole product would exceed 2^53, so the word is multiplied in halves.
        high = mod(1812433253 * floor(word / 2^16), 2^16);
        word = mod(high * 2^16 + 1812433253 * mod(word, 2^16) + k, 2^32);
        state(k + 1) = word;
    end
end
