function options = matbridge_name_value(pairs, declared, wanted)
%MATBRIDGE_NAME_VALUE  Return a struct of the name-value PAIRS whose names are WANTED.
%   A name may be shortened, or differ in letter case, if it matches only one DECLARED name.

    if mod(numel(pairs), 2) || ~iscellstr(pairs(1:2:end))
        error('the last arguments must be pairs of a name and a value');
    end
    options = struct();
    for k = 1:2:numel(pairs)
        name = declared(strcmp(pairs{k}, declared));
        if isempty(name)
            name = declared(strcmpi(pairs{k}, declared));
        end
        if isempty(name)
            name = declared(strncmpi(pairs{k}, declared, numel(pairs{k})));
        end
        if ~isscalar(name)
            error('''%s'' is not one of the names %s', pairs{k}, strjoin(declared, ', '));
        end
        if any(strcmp(name{1}, wanted))
            options.(name{1}) = pairs{k + 1};
        end
    end
end
