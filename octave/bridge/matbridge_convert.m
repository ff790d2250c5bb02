function result = matbridge_convert(file_format, contents)
%MATBRIDGE_CONVERT  Convert a PSS/E or an IEEE common format file with MATPOWER's converters.
%   FILE_FORMAT is 'psse' or 'cdf', and CONTENTS holds the file's byte values. RESULT has baseMVA,
%   the tables bus, gen and branch, and the converter's warnings. For PSS/E it also has the version,
%   and the file's records as matrices, from which the caller finds what the converter left out.

    name = fullfile(pwd(), 'network.txt');
    file = fopen(name, 'w');
    fwrite(file, contents);
    fclose(file);
    if strcmp(file_format, 'cdf')
        [mpc, warnings] = cdf2mpc(name, 0);
    else
        % These are the three steps of psse2mpc, which does not return the records.
        [records, sections] = psse_read(name, 0);
        [data, warnings] = psse_parse(records, sections, 0, 0);
        data = with_winding_voltages(data);
        [mpc, warnings] = psse_convert(warnings, data, 0);
        result.version = data.id.REV;
        for section = {'load', 'gen', 'trans2', 'trans3', 'swshunt', 'twodc'}
            result.records.(section{1}) = all_numbers(data, section{1});
        end
    end
    result.baseMVA = mpc.baseMVA;
    result.bus = full(mpc.bus);
    result.gen = full(mpc.gen);
    result.branch = full(mpc.branch);
    result.warnings = warnings;
end

function data = with_winding_voltages(data)
    % In PSS/E, a winding's nominal voltage of 0 means that of its bus. psse_convert takes it as 0.
    nominal_columns = struct('trans2', [25, 41], 'trans3', [33, 49, 65]);
    for section = {'trans2', 'trans3'}
        if isfield(data, section{1})
            windings = data.(section{1}).num;
            nominal = nominal_columns.(section{1});
            for k = 1:numel(nominal)
                [is_known, row] = ismember(windings(:, k), data.bus.num(:, 1));
                is_default = is_known & ~(windings(:, nominal(k)) > 0);
                windings(is_default, nominal(k)) = data.bus.num(row(is_default), 3);
            end
            data.(section{1}).num = windings;
        end
    end
end

function numbers = all_numbers(data, section)
    % Return a section's fields as numbers, including those that psse_parse keeps as text.
    numbers = [];
    if isfield(data, section)
        numbers = data.(section).num;
        is_text = cellfun('isclass', data.(section).txt, 'char');
        numbers(is_text) = real(str2double(data.(section).txt(is_text)));
    end
end
