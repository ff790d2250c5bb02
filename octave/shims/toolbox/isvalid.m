function valid = isvalid(handle)
%ISVALID  Return true for an object, and for the struct that a shim returns in place of a figure.

    valid = repmat(isobject(handle) || isstruct(handle), size(handle));
end
