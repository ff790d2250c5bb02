function z = randn(varargin)
%RANDN  Draw MATLAB's normal numbers, by the ziggurat method (Marsaglia and Tsang, 2000).
%   Each proposal needs all the bits of two words of the Mersenne Twister, and RAND returns only 53
%   of them. So RAND advances the stream, and the words are read from its state. The state holds 312
%   pairs of words, whose proposals are computed together. matlab_random.py states the method.

    persistent first_words proposals layers next_outside edges
    if nargin > 0 && ischar(varargin{1}) && any(strcmp(varargin{1}, {'seed', 'state'}))
        matbridge_ignored_seed(sprintf('randn(''%s'')', varargin{1}));
        if nargin == 1
            z = builtin('randn', varargin{1});
        end
        return
    end
    z = zeros(varargin{:});  % ZEROS accepts the same size and class arguments.
    if isa(z, 'single')
        matbridge_unlike_matlab('single precision');
    end
    done = 0;
    while done < numel(z)
        rand();
        state = builtin('rand', 'state');
        pair = (625 - state(625)) / 2;
        if pair ~= floor(pair)
            rand('single');  % An earlier single number took one word, so skip its partner.
            continue
        end
        if isempty(first_words) || any(state(1:2) ~= first_words)
            if isempty(edges)
                edges = ziggurat_edges();
            end
            first_words = state(1:2);
            [proposals, layers, next_outside] = proposals_of(state(1:624), edges);
        end
        % Nearly all proposals lie under the layer above their own, and need no further test.
        count = min(numel(z) - done, next_outside(pair) - pair);
        if count > 0
            z(done + 1:done + count) = proposals(pair:pair + count - 1);
            done = done + count;
            rand(1, count - 1);
        elseif layers(pair) == 256
            done = done + 1;
            z(done) = sign(proposals(pair)) * tail(edges(256));
        elseif under_the_curve(proposals(pair), edges(layers(pair) + [0, 1]))
            done = done + 1;
            z(done) = proposals(pair);
        end
    end
end

function edges = ziggurat_edges()
    % Return the edges x(0) to x(256) of the layers of equal area under exp(-x^2 / 2).
    r = 3.6541528853610088;
    area = r * density(r) + sqrt(pi / 2) * erfc(r / sqrt(2));
    edges = [zeros(255, 1); r; area / density(r)];
    for k = 255:-1:2
        edges(k) = sqrt(-2 * log(area / edges(k + 1) + density(edges(k + 1))));
    end
end

function [proposals, layers, next_outside] = proposals_of(state, edges)
    % The twister tempers each word of its state before it returns the word.
    words = uint32(state);
    words = bitxor(words, bitshift(words, -11));
    words = bitxor(words, bitand(bitshift(words, 7), uint32(2636928640)));
    words = bitxor(words, bitand(bitshift(words, 15), uint32(4022730752)));
    words = double(bitxor(words, bitshift(words, -18)));
    a = words(1:2:end);
    b = words(2:2:end);
    layers = floor(b / 2^24) + 1;
    proposals = ((floor(a / 8) * 2^24 + mod(b, 2^24)) / 2^52 - 1) .* edges(layers + 1);
    next_outside = (1:312)';
    next_outside(abs(proposals) <= edges(layers)) = 313;
    next_outside(end:-1:1) = cummin(next_outside(end:-1:1));
end

function accepted = under_the_curve(z, edges)
    heights = density(edges);
    accepted = heights(2) + rand() * (heights(1) - heights(2)) < density(z);
end

function z = tail(r)
    while true
        t = log(rand()) / r;
        if -2 * log(rand()) > t * t
            z = r - t;
            return
        end
    end
end

function f = density(x)
    f = exp(-x .* x / 2);
end
