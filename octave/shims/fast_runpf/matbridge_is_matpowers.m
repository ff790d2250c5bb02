function same = matbridge_is_matpowers(name)
%MATBRIDGE_IS_MATPOWERS  Tell whether the function NAME has the text of the MATPOWER in use.

    file = [name, '.m'];
    same = strcmp(fileread(file_in_loadpath(file)), fileread([matbridge_matpower_lib(), '/', file]));
end
