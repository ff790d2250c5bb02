function p = randperm(n, k)
%RANDPERM  Draw K of the numbers 1 to N. As in MATLAB, the method depends on K and N.

    n = double(n);
    if nargin < 2
        [~, p] = sort(rand(1, max(n, 0)));
    elseif k > n || k < 0 || k ~= floor(k)
        error('randperm takes a whole number K from 0 to N');
    elseif 4 * k < n
        p = partial_shuffle(n, double(k));
    else
        p = sequential_sample(n, double(k));
    end
end

function p = partial_shuffle(n, k)
    % Take K steps of a Fisher-Yates shuffle: draw a number, and fill its gap with the last number.
    % Position i holds the number i + offsets(i), so that a large N needs little memory.
    lasts = n:-1:n - k + 1;
    p = floor(rand(1, k) .* lasts) + 1;
    offsets = sparse(n, 1);
    for m = 1:k
        position = p(m);
        p(m) = position + offsets(position);
        offsets(position) = lasts(m) + offsets(lasts(m)) - position;
    end
end

function p = sequential_sample(n, k)
    % Pick K numbers in rising order, and insert each pick at a random position.
    p = zeros(1, k);
    value = 0;
    for m = 1:k
        value = value + 1;
        if k < n
            remaining = k - m + 1;
            probability = remaining / (n - value + 1);
            u = rand();
            while u > probability
                value = value + 1;
                probability = probability + (1 - probability) * (remaining / (n - value + 1));
            end
        end
        position = 1;
        if k < n || m > 1
            position = floor(rand() * m) + 1;
        end
        p(m) = p(position);
        p(position) = value;
    end
end
