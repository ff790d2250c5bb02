function [found, where] = matbridge_ismember(values, known, varargin)
%MATBRIDGE_ISMEMBER  Return the first index of each value, as MATLAB does. Octave gives the last.

    if any(strcmp(varargin, 'legacy'))
        [found, where] = ismember(values, known, varargin{~strcmp(varargin, 'legacy')});
        return
    end
    if iscell(values) && ischar(known)
        known = cellstr(known);
    end
    [distinct, first] = unique(known, varargin{:}, 'first');
    [found, where] = ismember(values, distinct, varargin{:});
    where(found) = first(where(found));
end
