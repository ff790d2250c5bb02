function result = matbridge_versions()
%MATBRIDGE_VERSIONS  Return the versions of Octave and MATPOWER, as byte values.

    result.octave = double(version());
    result.matpower = double(mpver());
end
