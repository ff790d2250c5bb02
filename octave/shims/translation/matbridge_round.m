function rounded = matbridge_round(x, digits, kind)
%MATBRIDGE_ROUND  Round to a number of decimals, or of 'significant' digits.

    if ischar(digits) || (nargin > 2 && ~any(strcmpi(kind, {'decimals', 'significant'})))
        error('Octave lacks this option of round. Remove it.');
    end
    if nargin > 2 && strcmpi(kind, 'significant')
        digits = digits - floor(log10(abs(x))) - 1;
    end
    % Use only positive powers of ten, because negative powers are not exact in binary.
    up = 10.^max(digits, 0);
    down = 10.^max(-digits, 0);
    rounded = round(x .* up ./ down) .* down ./ up;
    rounded(~isfinite(rounded)) = x(~isfinite(rounded));
end
