function p = randperm(n, k)
%RANDPERM  Draw K of the numbers 1 to N, as MATLAB does. It chooses its method by K and N.

    n = double(n);
    if nargin < 2
        [~, p] = sort(rand(1, max(n, 0)));
    elseif k > n || k < 0 || k ~= floor(k)
        error('randperm takes a whole number K from 0 to N');
    elseif 4 * k < n
        p = deal_cards(n, double(k));
    else
        p = select_in_order(n, double(k));
    end
end

function p = deal_cards(n, k)
    % Take K cards from a deck, and fill each hole with the deck's last card. The deck holds
    % how far each card has been moved, so that a large N needs little memory.
    lasts = n:-1:n - k + 1;
    p = floor(rand(1, k) .* lasts) + 1;
    deck = sparse(n, 1);
    for m = 1:k
        place = p(m);
        p(m) = place + deck(place);
        deck(place) = lasts(m) + deck(lasts(m)) - place;
    end
end

function p = select_in_order(n, k)
    % Pick K numbers in rising order, and insert each pick at a random place.
    p = zeros(1, k);
    value = 0;
    for m = 1:k
        value = value + 1;
        if k < n
            wanted = k - m + 1;
            chance = wanted / (n - value + 1);
            u = rand();
            while u > chance
                value = value + 1;
                chance = chance + (1 - chance) * (wanted / (n - value + 1));
            end
        end
        place = 1;
        if k < n || m > 1
            place = floor(rand() * m) + 1;
        end
        p(m) = p(place);
        p(place) = value;
    end
end
