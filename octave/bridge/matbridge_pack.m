function row = matbridge_pack(value)
%MATBRIDGE_PACK  Pack VALUE into a row of numbers, which bridge/channel.py unpacks.
%   The row holds a type code, the number of dimensions, the size, and then the contents. The codes
%   are 1 for real numbers, 2 for complex numbers, 3 for text, 4 for a cell and 5 for a struct.

    shape = [ndims(value), size(value)];
    if isnumeric(value) || islogical(value)
        numbers = full(double(value(:).'));
        if isreal(numbers)
            row = [1, shape, numbers];
        else
            row = [2, shape, real(numbers), imag(numbers)];
        end
    elseif ischar(value)
        row = [3, shape, double(value(:)')];
    elseif iscell(value)
        items = cellfun(@matbridge_pack, value, 'UniformOutput', false);
        row = [4, shape, items{:}];
    elseif isstruct(value)
        names = fieldnames(value);
        names = sprintf('%s ', names{:});
        items = cellfun(@matbridge_pack, struct2cell(value), 'UniformOutput', false);
        row = [5, shape, numel(names), double(names), items{:}];
    else
        error('a %s cannot be sent to Python', class(value));
    end
end
