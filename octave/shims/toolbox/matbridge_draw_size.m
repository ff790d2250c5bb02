function shape = matbridge_draw_size(parameters, sizes)
%MATBRIDGE_DRAW_SIZE  Return the size of a random array: SIZES, or else that of the PARAMETERS.

    common = 0;
    for k = 1:numel(parameters)
        common = common + parameters{k};
    end
    shape = [sizes{:}];
    if isempty(sizes)
        shape = size(common);
    elseif isscalar(shape)
        shape = [shape, shape];
    end
    if ~isscalar(common) && ~isequal(size(common), size(zeros(shape)))
        error('the parameters have size %s, and the draw has size %s', ...
              mat2str(size(common)), mat2str(shape));
    end
end
