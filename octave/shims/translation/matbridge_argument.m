function value = matbridge_argument(value, name, declared, class_name)
%MATBRIDGE_ARGUMENT  Give VALUE the class and the size that an arguments block declares.
%   In the size DECLARED, NaN stands for any length.

    if strcmp(class_name, 'string')
        value = matbridge_text(resized(matbridge_strings(value), name, declared));
        return
    end
    if strcmp(class_name, 'char')
        value = char(value);
    elseif ~isempty(regexp(class_name, '^(double|single|logical|u?int\d+)$', 'once'))
        value = feval(class_name, value);
    end
    value = resized(value, name, declared);
end

function value = resized(value, name, declared)
    if isempty(declared)
        return
    end
    actual = [size(value), ones(1, numel(declared) - ndims(value))];
    if numel(actual) == numel(declared) && all(isnan(declared) | actual == declared)
        return
    end
    free_dimension = find(declared ~= 1);
    if isscalar(value)
        declared(isnan(declared)) = 1;
        value = repmat(value, declared);
    elseif isscalar(free_dimension) && (sum(actual ~= 1) == 1 || isempty(value)) && ...
           (isnan(declared(free_dimension)) || declared(free_dimension) == numel(value))
        declared(free_dimension) = numel(value);
        value = reshape(value, declared);
    else
        error('%s has size %s, and its arguments block declares %s', name, ...
              mat2str(size(value)), strrep(mat2str(declared), 'NaN', ':'));
    end
end
