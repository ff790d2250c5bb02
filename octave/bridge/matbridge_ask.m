function answer = matbridge_ask(row)
%MATBRIDGE_ASK  Send ROW to the Python callback `answer` during a call, and return its reply.

    answer = matbridge_exchange([0, row]);
end
